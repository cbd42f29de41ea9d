cmake_minimum_required(VERSION 3.18)
project(hpcsdp LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND "${Python_EXECUTABLE}" -m nanobind --cmake_dir
                OUTPUT_STRIP_TRAILING_WHITESPACE OUTPUT_VARIABLE nanobind_ROOT)
find_package(nanobind CONFIG REQUIRED)

nanobind_add_module(_native NOMINSIZE
  module.cpp number.cpp decimal.cpp entrywise.cpp kernels.cpp scaling.cpp product.cpp dots.cpp digits.cpp
  residues.cpp exact.cpp factor.cpp cpu_generic.cpp)
# The kernels round on purpose, so the compiler must neither fuse nor reorder their operations.
target_compile_options(_native PRIVATE -Wall -Wextra -Wno-psabi -ffp-contract=off -fno-fast-math)

# Vectors would load these short arrays just after scalar stores, which stalls.
set_source_files_properties(number.cpp PROPERTIES COMPILE_OPTIONS -fno-tree-vectorize)

# Only these files see the wider instructions, and only a CPU that has them calls into them.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  target_sources(_native PRIVATE cpu_avx2.cpp cpu_avx512.cpp cpu_ifma.cpp)
  target_compile_definitions(_native PRIVATE HPCSDP_X86)
  set_source_files_properties(cpu_avx2.cpp PROPERTIES COMPILE_OPTIONS "-mavx2;-mfma")
  set_source_files_properties(cpu_avx512.cpp PROPERTIES COMPILE_OPTIONS "-mavx512f;-mavx512cd;-mavx512dq")
  set_source_files_properties(cpu_ifma.cpp PROPERTIES COMPILE_OPTIONS "-mavx512f;-mavx512ifma")
endif()

install(TARGETS _native LIBRARY DESTINATION hpcsdp/mp)
