# One of the three things that a diagnoser tells its neighbours in a sample.
int32 READINGS=0
int32 OPINION=1
int32 CONSENSUS=2

uint64 scenario      # digest of the sender's scenario
string subsystem
int64 step
int32 round
bool trusted         # false if the sender stands accused or cannot judge this sample

# READINGS
float64[] before     # measured state at the sample before
float64[] after      # measured state now
# READINGS, and again more tightly in OPINION
float64[] sway       # how far the true state may have strayed from the line between the two

# OPINION
float64 severity     # largest one-sample residual over its threshold; above 1 the sender is suspect
float64[] blind_spot # the largest bias of each sensor that the sender can miss
bool contained       # all its own parents were heard, and inside their limits

# CONSENSUS
string[] variables   # shared variables, as owner.state
float64[] terms      # the sender's estimate of each, one a filter
float64[] bounds     # and its error bound
