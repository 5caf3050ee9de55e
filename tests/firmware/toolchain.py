"""Builds the sketch with Debian's AVR toolchain and Arduino core, with the flags of the core's platform.txt."""

import shutil
import subprocess
from pathlib import Path

from drivers.firmware.write import choose_board, write_sketch

CORE = Path("/usr/share/arduino/hardware/arduino/avr")
FOLDERS = [CORE / "cores/arduino", CORE / "libraries/Wire/src", CORE / "libraries/Wire/src/utility"]
UNO = "-mmcu=atmega328p -DF_CPU=16000000L -DARDUINO=10819 -DARDUINO_AVR_UNO -DARDUINO_ARCH_AVR"
FLAGS = [*UNO.split(), "-Os", "-flto", "-ffunction-sections", "-fdata-sections"]
FLAGS += [f"-I{folder}" for folder in (*FOLDERS, CORE / "variants/standard")]
CPP = ["-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"]
UNUSED = ("WString.cpp",)  # it needs a DECIMAL_DIG that Debian's avr-gcc lacks
PACKAGES = "gcc gcc-avr avr-libc arduino-core-avr libsimavr-dev libelf-dev"


def is_installed():
    tools = all(map(shutil.which, ("gcc", "avr-g++", "avr-size")))
    return tools and CORE.is_dir() and Path("/usr/include/simavr/sim_avr.h").exists()


def _run(*command, folder):
    done = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


class Toolchain:
    def __init__(self, folder):
        self._folder, self._builds = folder, 0
        self.simulator = folder / "board.so"
        source = Path(__file__).with_name("board.c")
        link = ["-shared", "-fPIC", "-o", self.simulator, "-lsimavr", "-lelf", "-lm"]
        _run("gcc", "-O2", "-I/usr/include/simavr", source, *link, folder=folder)
        sources = [path for each in FOLDERS for path in each.iterdir() if path.name not in UNUSED]
        for suffix, flags in ((".c", ["-std=gnu11"]), (".cpp", [*CPP, "-fpermissive"])):
            _run(
                "avr-gcc",
                "-c",
                *FLAGS,
                *flags,
                *(path for path in sources if path.suffix == suffix),
                folder=folder,
            )
        _run("avr-gcc-ar", "rcs", "core.a", *folder.glob("*.o"), folder=folder)

    def compile(self, sketch, *flags):
        """The ELF file of a sketch. Any warning in it is an error."""
        elf = sketch.with_suffix(".elf")
        source = ["-Wall", "-Wextra", "-Werror", *flags, "-x", "c++", sketch, "-x", "none"]
        link = [self._folder / "core.a", "-fuse-linker-plugin", "-Wl,--gc-sections", "-o", elf]
        _run("avr-gcc", *FLAGS, *CPP, *source, *link, folder=self._folder)
        return elf

    def build(self, config, *flags, **options):
        self._builds += 1
        folder = self._folder / f"sketch{self._builds}"
        return self.compile(write_sketch(config, choose_board(config, None), folder, **options)[0], *flags)

    def flash_and_ram_bytes(self, elf):
        text, data, bss = map(int, _run("avr-size", elf, folder=self._folder).splitlines()[1].split()[:3])
        return text + data, data + bss
