#!/bin/sh
# Usage: build.sh SKETCH.ino FOLDER. Compiles the sketch for an Uno as FOLDER/sketch.elf, and the
# emulated board that runs it as FOLDER/board.
set -eu
sketch=$(realpath "$1")
here=$(dirname "$(realpath "$0")")
arduino=/usr/share/arduino/hardware/arduino/avr
core=$arduino/cores/arduino
mkdir -p "$2"
cd "$2"

uno() { avr-gcc -mmcu=atmega328p -DF_CPU=16000000L -Os -ffunction-sections "$@"; }
c() { uno -c -I "$core" -I "$arduino/variants/standard" "$@"; }
cpp() { c -x c++ -std=gnu++11 -fno-exceptions -fno-threadsafe-statics "$@"; }

for name in main HardwareSerial HardwareSerial0 Print abi; do cpp "$core/$name.cpp"; done
for name in hooks wiring wiring_analog wiring_digital; do c "$core/$name.c"; done
cpp -Wall -Wextra -Werror -include Arduino.h "$sketch" -o sketch.o
uno -Wl,--gc-sections ./*.o -lm -o sketch.elf
gcc -O2 "$here/board.c" -lsimavr -lutil -lm -o board
