# The colcon build. pip uses setup.py instead.
cmake_minimum_required(VERSION 3.20)
project(bin_picking)

set(interface_dependencies builtin_interfaces geometry_msgs sensor_msgs std_msgs)
foreach(dependency ament_cmake ament_cmake_python rosidl_default_generators ${interface_dependencies})
  find_package(${dependency} REQUIRED)
endforeach()
find_package(Python3 REQUIRED COMPONENTS Interpreter)

file(GLOB interfaces RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS
  msg/*.msg srv/*.srv action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES ${interface_dependencies})

# rosidl has installed a Python package of our name, and ament refuses a second. So our modules
# join it as plain files. They come later, and so our __init__.py replaces its empty one.
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY config launch rviz DESTINATION share/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE PATTERN "*.pyc" EXCLUDE)

# A program that runs a module's main(), in the Python that built the package.
function(install_program name module destination)
  set(program ${PROJECT_BINARY_DIR}/programs/${name})
  file(GENERATE OUTPUT ${program}
    CONTENT "#!${Python3_EXECUTABLE}\nfrom ${module} import main\n\nraise SystemExit(main())\n"
    FILE_PERMISSIONS
      OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS ${program} DESTINATION ${destination})
endfunction()

install_program(bin-picking bin_picking.cli.main bin)
install_program(line bin_picking.line.node lib/${PROJECT_NAME})

set(node_list ${PROJECT_SOURCE_DIR}/bin_picking/ros/runtime/graph.py)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${node_list})
execute_process(
  COMMAND ${Python3_EXECUTABLE} -c
    "import runpy, sys; print(*runpy.run_path(sys.argv[1])['ALL_NODES'], sep=';', end='')"
    ${node_list}
  OUTPUT_VARIABLE nodes COMMAND_ERROR_IS_FATAL ANY)
foreach(node ${nodes})
  install_program(${node} bin_picking.ros.nodes.${node} lib/${PROJECT_NAME})
endforeach()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
