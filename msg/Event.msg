# A line of the run's story.
uint64 scenario   # digest of the sender's scenario
int64 step
float64 time      # seconds
string kind       # fault, alarm, cause, accommodate, lost, unplug, retune, repair, plug, refused,
                  # gap, join, acknowledge, recover, set, notice or failed
string subsystem
string variable
string reason
string[] faults   # of a `fault`: each part's kind and variable, as in "gain Q"
float64[] sizes   # and its size; NaN for a term that is no constant
