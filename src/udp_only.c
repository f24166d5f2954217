/* Keeps a process from reaching other ROS nodes through Fast DDS's shared memory.
 *
 * For discovery on localhost, ROS adds that transport whatever the profile says. Fast DDS 3 then
 * probes the port of each node that it discovers. If that node is idle, the probe may sleep for a
 * third of a second, under a lock that every incoming message needs. At 10 Hz, that is long enough
 * for healthy subsystems to be unplugged as lost. See eProsima/Fast-DDS, issue 6535.
 *
 * Loaded first, this takes the place of SharedMemTransport::is_locator_reachable. Fast DDS then
 * uses the node's UDP address, as it does for the nodes of another user.
 */

#include <stdbool.h>

bool is_locator_reachable(void) __asm__(
    "_ZN8eprosima7fastdds4rtps18SharedMemTransport20is_locator_reachableERKNS1_9Locator_tE");

bool is_locator_reachable(void) { return false; }
