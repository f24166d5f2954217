# colcon runs this file against an installed ROS 2. setup.py runs it against the ROS wheels.
cmake_minimum_required(VERSION 3.20)
project(pnp_fdc C CXX)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(service_msgs REQUIRED)

# The ROS wheels export include folders of the machine that built them, which CMake refuses.
get_directory_property(imported_targets IMPORTED_TARGETS)
list(FILTER imported_targets INCLUDE REGEX "__rosidl_generator_py$")
foreach(target IN LISTS imported_targets)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  set(existing "")
  foreach(folder IN LISTS folders)
    if(EXISTS "${folder}")
      list(APPEND existing "${folder}")
    endif()
  endforeach()
  set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${existing}")
endforeach()

file(GLOB interfaces RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces})

# Most of the build is spent reading the same C++ headers for each message. Other releases of rosidl
# may generate names that clash within one file, so this is for the pinned wheels.
option(PNP_FDC_UNITY_BUILD "Compile each C++ type support as one file" OFF)
if(PNP_FDC_UNITY_BUILD)
  get_directory_property(targets BUILDSYSTEM_TARGETS)
  list(FILTER targets INCLUDE REGEX "^${PROJECT_NAME}__rosidl_typesupport_")
  list(FILTER targets EXCLUDE REGEX "_introspection_c$")
  set_target_properties(${targets} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endif()

# rosidl has installed a Python package of this name, with an empty __init__.py. Ours goes on top,
# without what a development install has generated among the sources.
ament_get_python_install_dir(python_dir)
file(GLOB entries RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS ${PROJECT_NAME}/*)
list(FILTER entries EXCLUDE REGEX "/(msg|srv|_kernel|__pycache__|.*\\.so)$")
foreach(entry IN LISTS entries)
  if(IS_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}/${entry}")
    install(DIRECTORY ${entry}/ DESTINATION "${python_dir}/${entry}"
      PATTERN "__pycache__" EXCLUDE
      PATTERN "*.pyc" EXCLUDE
    )
  else()
    install(FILES ${entry} DESTINATION "${python_dir}/${PROJECT_NAME}")
  endif()
endforeach()

# The modules that run at every sample, compiled. See pnp_fdc/kernel.py.
set(kernel "${CMAKE_CURRENT_BINARY_DIR}/kernel")
add_custom_target(compile_kernel ALL VERBATIM
  COMMAND "${Python3_EXECUTABLE}" "${CMAKE_CURRENT_SOURCE_DIR}/scripts/compile_kernel.py" "${kernel}"
)
install(DIRECTORY "${kernel}/" DESTINATION "${python_dir}/${PROJECT_NAME}/_kernel")

set(PNP_FDC_PYTHON "${Python3_EXECUTABLE}" CACHE STRING
  "The interpreter of the executables, unless their own prefix has one")
function(add_python_executable name module)
  set(path "${CMAKE_CURRENT_BINARY_DIR}/executables/${name}")
  configure_file(scripts/executable.in "${path}" @ONLY)
  install(PROGRAMS "${path}" DESTINATION lib/${PROJECT_NAME})
endfunction()
add_python_executable(host pnp_fdc.cli.host)
add_python_executable(pnp-fdc pnp_fdc.cli.main)
install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/executables/pnp-fdc" DESTINATION bin)

install(DIRECTORY config launch
  DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE
  PATTERN "*.pyc" EXCLUDE
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
