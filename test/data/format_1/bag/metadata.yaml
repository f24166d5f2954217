rosbag2_bagfile_information:
  version: 8
  storage_identifier: mcap
  duration:
    nanoseconds: 3484287824
  starting_time:
    nanoseconds_since_epoch: 1797708523669340757
  message_count: 246
  topics_with_message_count:
    - topic_metadata:
        name: "/plant/setup"
        type: pnp_fdc/msg/Setup
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 1\n  reliability: 1\n  durability: 1\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_ca7d33b110e653d8ea5fe4ddaf2670c1e656dbd3a9b259b0b5e6b317d3c1651d
      message_count: 2
    - topic_metadata:
        name: "/plant/state"
        type: pnp_fdc/msg/PlantState
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_8c7e449d2ca906b339f67fe93c344210b98c50a8820037ade902bd638307c5d9
      message_count: 30
    - topic_metadata:
        name: "/events"
        type: pnp_fdc/msg/Event
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_5ce50cd6402a8430e85f72981647f27c2760f2705223a789525d887edec73f8a
      message_count: 7
    - topic_metadata:
        name: "/diagnostics"
        type: diagnostic_msgs/msg/DiagnosticArray
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_5a8a36efb05fb25070fa0fb3810290c0e6cd4862b54a8fb975a1ee8dc55a333e
      message_count: 15
    - topic_metadata:
        name: "/a/measurement"
        type: pnp_fdc/msg/Measurement
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_05a1d788269dc1dc1706adc13c828b09877d86bf521cee9cf271964980f5b77f
      message_count: 30
    - topic_metadata:
        name: "/a/command"
        type: pnp_fdc/msg/Command
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_41b50431066185f38111c2dafe6d0e883f28b6e7eb0b9421be8f57311f43b85f
      message_count: 21
    - topic_metadata:
        name: "/a/verdict"
        type: pnp_fdc/msg/Verdict
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_32a8063b6132b9bb94d4d6e42d97164b077e83e5d1a9dc977e9bcdec23689100
      message_count: 21
    - topic_metadata:
        name: "/b/measurement"
        type: pnp_fdc/msg/Measurement
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_05a1d788269dc1dc1706adc13c828b09877d86bf521cee9cf271964980f5b77f
      message_count: 30
    - topic_metadata:
        name: "/b/command"
        type: pnp_fdc/msg/Command
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_41b50431066185f38111c2dafe6d0e883f28b6e7eb0b9421be8f57311f43b85f
      message_count: 30
    - topic_metadata:
        name: "/b/verdict"
        type: pnp_fdc/msg/Verdict
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_32a8063b6132b9bb94d4d6e42d97164b077e83e5d1a9dc977e9bcdec23689100
      message_count: 30
    - topic_metadata:
        name: "/plant/record"
        type: pnp_fdc/msg/PlantRecord
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_b3facfdd05aafed4cf2721cc3b04f07fff74bc57ea6b9e9e92b03ad277d3b6f3
      message_count: 30
  compression_format: ""
  compression_mode: ""
  relative_file_paths:
    - bag_0.mcap
  files:
    - path: bag_0.mcap
      starting_time:
        nanoseconds_since_epoch: 1797708523669340757
      duration:
        nanoseconds: 3484287824
      message_count: 246
  custom_data: {}
  ros_distro: "kilted"
