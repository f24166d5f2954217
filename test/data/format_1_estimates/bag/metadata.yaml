rosbag2_bagfile_information:
  version: 8
  storage_identifier: mcap
  duration:
    nanoseconds: 1375526039
  starting_time:
    nanoseconds_since_epoch: 1797748747044933217
  message_count: 315
  topics_with_message_count:
    - topic_metadata:
        name: "/plant/setup"
        type: pnp_fdc/msg/Setup
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 1\n  reliability: 1\n  durability: 1\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_1db63412d795b48e276b460ecc9ab5b378db90fb478918201aa04d5539bdd66c
      message_count: 2
    - topic_metadata:
        name: "/plant/state"
        type: pnp_fdc/msg/PlantState
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_c2b93089835b1f1ea3b1b9fa6d338be165744e046d1035b13bcf0989f9f030b8
      message_count: 40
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
      message_count: 6
    - topic_metadata:
        name: "/a/measurement"
        type: pnp_fdc/msg/Measurement
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_df571356477e6005e07d9009ec70cd54118ead21e1ae1d9033d6bafef32dab2d
      message_count: 40
    - topic_metadata:
        name: "/a/command"
        type: pnp_fdc/msg/Command
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_c6896e11fd17c79eeccce50309baf34e9dbca6c1cafafa31e2a7d6c1a4967cc3
      message_count: 30
    - topic_metadata:
        name: "/a/verdict"
        type: pnp_fdc/msg/Verdict
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_14652a7c7f766b120deddba545a89e0ca01a18416fcc5aebcd9af1af671cefae
      message_count: 30
    - topic_metadata:
        name: "/b/measurement"
        type: pnp_fdc/msg/Measurement
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_df571356477e6005e07d9009ec70cd54118ead21e1ae1d9033d6bafef32dab2d
      message_count: 40
    - topic_metadata:
        name: "/b/command"
        type: pnp_fdc/msg/Command
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_c6896e11fd17c79eeccce50309baf34e9dbca6c1cafafa31e2a7d6c1a4967cc3
      message_count: 40
    - topic_metadata:
        name: "/b/verdict"
        type: pnp_fdc/msg/Verdict
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_14652a7c7f766b120deddba545a89e0ca01a18416fcc5aebcd9af1af671cefae
      message_count: 40
    - topic_metadata:
        name: "/plant/record"
        type: pnp_fdc/msg/PlantRecord
        serialization_format: cdr
        offered_qos_profiles: "- history: 1\n  depth: 10\n  reliability: 1\n  durability: 2\n  deadline: {sec: 9223372036, nsec: 854775807}\n  lifespan: {sec: 9223372036, nsec: 854775807}\n  liveliness: 1\n  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}\n  avoid_ros_namespace_conventions: false"
        type_description_hash: RIHS01_a30f4a36ce6fb6bb06b70b85c5081f4cff0a95f581f6ee2377a8ec86c9c50fff
      message_count: 40
  compression_format: ""
  compression_mode: ""
  relative_file_paths:
    - bag_0.mcap
  files:
    - path: bag_0.mcap
      starting_time:
        nanoseconds_since_epoch: 1797748747044933217
      duration:
        nanoseconds: 1375526039
      message_count: 315
  custom_data: {}
  ros_distro: "kilted"
