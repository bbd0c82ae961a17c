"""What everyone knows: the array, the carrier and its bands, and the RF chains and phase shifters."""
