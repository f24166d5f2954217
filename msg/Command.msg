# A controller's answer to one measurement.
uint64 scenario    # digest of the sender's scenario
string subsystem
int64 step
float64[] inputs   # always within the input limits
string status      # free, optimal or tube: certified. fallback: no guarantee holds
float64 seconds    # the controller's whole step
