# One of the three things that a diagnoser tells its neighbours in a sample.
# Arrays by state go on with the inputs, where a child feels one.
int32 READINGS=0
int32 OPINION=1
int32 CONSENSUS=2

uint64 scenario      # digest of the sender's scenario
string subsystem
int64 step
int32 round
bool trusted         # false if a test of the sender has failed, or it cannot predict this sample

# READINGS, and again more tightly in OPINION
float64[] before     # state at the sample before: the reading, or else the estimate
float64[] after      # state now
float64[] sway       # inter-sample bound: how far the truth may be from the line between the two

# OPINION
float64 severity     # largest innovation over its bound; above 1 the sender is suspect
float64[] blind_spot # undetected bias: how far each value can be off without the sender's noticing
bool contained       # all its own parents were heard, and inside their limits

# CONSENSUS
string[] variables   # shared variables, as owner.state
float64[] terms      # the sender's estimate of each, one a filter
float64[] bounds     # and its error bound. In the other rounds: the radius of `before`

# READINGS and OPINION
bool guaranteed      # the sender's past sample was under its certificate
bool unread          # a sensor on a state that a child feels gave no reading
