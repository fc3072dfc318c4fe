/* Fits both of QEMU's machines: mps2-an386, a Cortex-M4, and microbit, a Cortex-M0. */
ENTRY(start)
SECTIONS {
  . = 0;
  .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) *(.ARM.exidx*) }
  . = 0x20000000;
  .bss : { *(.data*) *(.bss*) *(COMMON) }
  . = ALIGN(8) + 3072;
  stack_top = .;
}
