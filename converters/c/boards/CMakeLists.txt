# cmake -B build -DPICO_SDK_PATH=/path/to/pico-sdk [-DPICO_BOARD=pico2] && cmake --build build
cmake_minimum_required(VERSION 3.13)
if(NOT PICO_SDK_PATH)
    set(PICO_SDK_PATH $ENV{PICO_SDK_PATH})
endif()
include(${PICO_SDK_PATH}/pico_sdk_init.cmake)
project(oximeter C CXX ASM)
pico_sdk_init()

add_subdirectory(.. detector)
add_executable(oximeter pico.c)
target_link_libraries(oximeter apnea pico_stdlib)
pico_add_extra_outputs(oximeter)
