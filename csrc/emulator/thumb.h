/* For the emulated chip: the RP2040's Cortex-M0+ with the cache between it and the flash, which rp2040py lacks.
 * It runs the Thumb instructions that touch only registers and memory, and leaves every other to rp2040py. */
#ifndef SUBNYQ_THUMB_H
#define SUBNYQ_THUMB_H
#include <stdint.h>

/* The caller owns all that this points to. Registers and memories are shared with rp2040py. */
typedef struct {
    uint32_t *registers; /* 16. The last is the address of the next instruction. */
    uint8_t *rom;
    uint8_t *flash;
    uint8_t *ram;
    uint8_t *usb; /* the USB controller's own memory */
    uint32_t rom_bytes;
    uint32_t flash_bytes;
    uint32_t ram_bytes;
    uint32_t usb_bytes;
    uint32_t apsr;     /* the flags N, Z, C and V, in its top four bits */
    uint32_t primask;  /* 1 while interrupts are masked */
    uint32_t pending;  /* nonzero if an interrupt is waiting, so that a write to PRIMASK may let it in */
    uint32_t declined; /* set if the next instruction is left to the caller */
    /* The flash cache */
    uint32_t miss_cycles;    /* that each miss costs */
    uint32_t lines[1024][2]; /* 16 kB, two ways of 8-byte lines. Each set has its more recent address first. */
    uint64_t misses;
    uint32_t flash_is_busy; /* while it programs or erases, when it cannot be read */
    uint32_t flash_fault;   /* the address of a read meanwhile, or 0 */
    /* The SIO's divider */
    uint32_t dividend;
    uint32_t divisor;
    uint32_t quotient;
    uint32_t remainder;
    uint32_t divider_csr;
} snq_thumb;

/* Runs until `cycles` have passed or an instruction is declined. Returns how many did pass. */
int64_t snq_run_thumb(snq_thumb *core, int64_t cycles);

#endif
