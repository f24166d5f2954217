# A controller's answer to one measurement.
uint64 scenario    # digest of the sender's scenario
string subsystem
int64 step
float64[] inputs   # always within the input limits
string status      # free, optimal or tube: certified. uncertified: outside the certificate, as the
                   # scenario expects. fallback: the guarantee was lost
float64 seconds    # the controller's whole step
uint8 guarantee    # 2: the limits hold from here on, against coupling, noise and sampling. 1: no
                   # assumption of the last such command has been seen to fail. 0: neither
string[] endangered_by  # faulty parents in service that are about to cost it its guarantee
