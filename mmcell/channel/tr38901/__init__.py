"""The UMi street canyon and UMa channels of 3GPP TR 38.901 V16.1, with spatial consistency.

The files follow the report: `tables` and `pathloss` hold its figures, `buildings` puts users indoors, `largescale` is
steps 2 to 4 of clause 7.5, `clusters` is steps 5 to 8 and their drift, and `model` follows people as they walk.
"""
