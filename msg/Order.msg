# The supervisor's word to the breakers of one subsystem. It takes effect at the next sample.
# An order for the present position only dismisses the subsystem's waiting request.
uint64 scenario   # digest of the sender's scenario
string subsystem
bool plugged
string cause      # fault, lost, operator or repair; acknowledge clears an alarm and switches nothing
int64 since       # PlantState.since as the supervisor saw it; the order is void if that has changed
bool recovering   # with `plugged` false: let its controller drive it, with its links open
int64 alarm       # with the cause `fault`: the step of the alarm. The subsystem may stay plugged in
string accommodation  # with the cause `accommodate`: the faults that its model is to take in, as JSON
