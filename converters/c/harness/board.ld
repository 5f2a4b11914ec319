/* The two 4 MB memories of an MPS2 board. qemu loads the data in place, so nothing is copied. */
MEMORY
{
    code (rx) : ORIGIN = code_origin, LENGTH = 4M
    data (rw) : ORIGIN = data_origin, LENGTH = 4M
}
ENTRY(code_origin)
SECTIONS
{
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > code
    .ARM.exidx : { *(.ARM.exidx*) } > code
    .data : { *(.data*) } > data
    .bss : ALIGN(8) { __bss_start__ = .; *(.bss*) *(COMMON) . = ALIGN(8); __bss_end__ = .; } > data
    .heap (NOLOAD) : { end = .; . += 64K; stack_top = .; } > data
}
