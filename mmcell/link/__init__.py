"""From SINR to bits: rates, link adaptation and traffic."""
