# Builds mortcore as a shared library: cmake -S <this folder> -B build && cmake --build build
# Or add_subdirectory() this folder, and link to mortcore::mortcore.
cmake_minimum_required(VERSION 3.16)
project(mortcore LANGUAGES C)

if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

add_library(mortcore SHARED mortcore.c)
add_library(mortcore::mortcore ALIAS mortcore)
target_include_directories(mortcore PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}>)
set_target_properties(mortcore PROPERTIES
  C_STANDARD 99
  SOVERSION 1 # mortcore_abi_version()
  PUBLIC_HEADER mortcore.h
  WINDOWS_EXPORT_ALL_SYMBOLS ON)

include(GNUInstallDirs)
install(TARGETS mortcore)
