/* An interpreter of the Thumb instructions that touch only registers and plain memory.
 *
 * Encodings are those of the ARMv6-M Architecture Reference Manual, and cycle counts the Cortex-M0+'s.
 * A function that runs an instruction returns its cycles, or DECLINED if it is left to the caller, as is any access to
 * a peripheral and any return from an exception. An instruction that is declined has changed nothing but the cache.
 * Throughout, `op` is the instruction's first halfword, and `*next` the address of the instruction to run after it. */
#include "thumb.h"

#include <stddef.h>

/* The flags of APSR */
#define N 0x80000000u
#define Z 0x40000000u
#define C 0x20000000u
#define V 0x10000000u
/* The RP2040's address map. Its ROM is at 0. */
#define FLASH 0x10000000u
#define RAM 0x20000000u
#define USB 0x50100000u
#define SIO 0xD0000000u

enum { DECLINED = 0 };
enum { SP = 13, LR = 14, PC = 15 };
enum { PRIMASK = 16 };              /* its number in MRS and MSR */
enum { USB_CONTROL_BYTES = 0x100 }; /* at the start of the USB memory, where a write starts a transfer */
enum { READ, WRITE };
enum { LSL, LSR, ASR, ROR };

/* Gives the `count` bits of a word from bit `lowest` up. */
static inline uint32_t field(uint32_t word, int lowest, int count) { return (word >> lowest) & ((1u << count) - 1); }
static inline uint32_t bit(uint32_t word, int index) { return field(word, index, 1); }

static uint32_t sign_extend(uint32_t value, int bits) {
    uint32_t sign = 1u << (bits - 1);
    return (value ^ sign) - sign;
}

/* Memory */

/* Notes a read of the flash. A line that is in neither way of its set is a miss, and replaces the less recent. */
static void touch_cache(snq_thumb *core, uint32_t address) {
    if (core->flash_is_busy) core->flash_fault = address;
    uint32_t line = address >> 3;
    uint32_t *set = core->lines[line & 1023];
    if (set[0] == line) return;
    if (set[1] != line) core->misses++;
    set[1] = set[0];
    set[0] = line;
}

/* Finds these bytes if they are aligned and in plain memory, where an access has no other effect. Otherwise NULL.
 * An address below a region wraps to a large offset, so one comparison tests both ends. */
static inline uint8_t *plain_memory(snq_thumb *core, uint32_t address, uint32_t bytes, int writing) {
    uint32_t alignment = bytes < 4 ? bytes : 4;
    if (address & (alignment - 1)) return NULL;
    if (address - RAM <= core->ram_bytes - bytes) return core->ram + (address - RAM);
    if (address - USB <= core->usb_bytes - bytes) {
        if (writing && address - USB < USB_CONTROL_BYTES) return NULL;
        return core->usb + (address - USB);
    }
    if (writing) return NULL;
    if (address - FLASH <= core->flash_bytes - bytes) {
        for (uint32_t at = address & ~7u; at < address + bytes; at += 8) touch_cache(core, at);
        return core->flash + (address - FLASH);
    }
    return address <= core->rom_bytes - bytes ? core->rom + address : NULL;
}

static inline uint32_t read_little_endian(const uint8_t *at, uint32_t bytes) {
    uint32_t value = 0;
    for (uint32_t i = 0; i < bytes; i++) value |= (uint32_t)at[i] << (8 * i);
    return value;
}

static inline void write_little_endian(uint8_t *at, uint32_t bytes, uint32_t value) {
    for (uint32_t i = 0; i < bytes; i++) at[i] = (uint8_t)(value >> (8 * i));
}

/* The SIO's divider. It is the one peripheral here: MicroPython divides at every look-up of a name, which is too
 * often to leave to the caller. A write of either operand divides at once. */

enum {
    DIV_UDIVIDEND = 0x60, /* the offsets of its registers. Each dividend has its divisor in the next word. */
    DIV_SDIVIDEND = 0x68,
    DIV_QUOTIENT = 0x70,
    DIV_REMAINDER = 0x74,
    DIV_CSR = 0x78
};
enum { DIV_READY = 1, DIV_DIRTY = 2 }; /* the bits of DIV_CSR */

static uint32_t *divider_register(snq_thumb *core, uint32_t offset) {
    if (offset == DIV_CSR) return &core->divider_csr;
    if (offset == DIV_REMAINDER) return &core->remainder;
    if (offset == DIV_QUOTIENT) return &core->quotient;
    return offset & 4 ? &core->divisor : &core->dividend;
}

static void divide(snq_thumb *core, int is_signed) {
    int64_t dividend = core->dividend;
    int64_t divisor = core->divisor;
    if (is_signed) {
        dividend -= (dividend >> 31) << 32;
        divisor -= (divisor >> 31) << 32;
    }
    if (divisor) {
        core->quotient = (uint32_t)(dividend / divisor);
        core->remainder = (uint32_t)(dividend % divisor);
    } else {
        core->quotient = (uint32_t)(dividend < 0 ? 1 : -1);
        core->remainder = (uint32_t)dividend;
    }
}

/* Loads or stores the word at this offset in the SIO, if it is one of the divider's. */
static int access_divider(snq_thumb *core, uint32_t offset, uint32_t *value, int writing) {
    if (offset < DIV_UDIVIDEND || offset > DIV_CSR || offset & 3) return DECLINED;
    uint32_t *word = divider_register(core, offset);
    if (writing) {
        *word = *value;
        core->divider_csr = DIV_READY | DIV_DIRTY;
        if (offset < DIV_QUOTIENT) divide(core, offset >= DIV_SDIVIDEND);
    } else {
        *value = *word;
        if (offset == DIV_CSR) *value |= DIV_READY;
        if (offset == DIV_QUOTIENT) core->divider_csr = DIV_READY;
    }
    return 1;
}

/* Loads `*value` from the address, or stores it there. */
static inline int load_or_store(snq_thumb *core, uint32_t *value, uint32_t address, uint32_t bytes, int writing) {
    uint8_t *at = plain_memory(core, address, bytes, writing);
    if (!at) return bytes == 4 ? access_divider(core, address - SIO, value, writing) : DECLINED;
    if (writing) write_little_endian(at, bytes, *value);
    else *value = read_little_endian(at, bytes);
    return 2;
}

/* Arithmetic. Each function sets the flags, and returns the result. */

static inline uint32_t set_nz(snq_thumb *core, uint32_t result) {
    core->apsr = (core->apsr & (C | V)) | (result & N) | (result ? 0 : Z);
    return result;
}

static inline uint32_t add_with_carry(snq_thumb *core, uint32_t a, uint32_t b, uint32_t carry) {
    uint64_t wide = (uint64_t)a + b + carry;
    uint32_t sum = (uint32_t)wide;
    uint32_t overflow = (a ^ sum) & (b ^ sum) & N; /* the sum's sign is that of neither operand */
    core->apsr = (wide >> 32 ? C : 0) | (overflow ? V : 0);
    return set_nz(core, sum);
}

static inline uint32_t add(snq_thumb *core, uint32_t a, uint32_t b) { return add_with_carry(core, a, b, 0); }
static inline uint32_t subtract(snq_thumb *core, uint32_t a, uint32_t b) { return add_with_carry(core, a, ~b, 1); }

/* Works in 64 bits, so that the last bit to be shifted out is still there to become the carry. */
static inline uint32_t shift(snq_thumb *core, int kind, uint32_t value, uint32_t amount) {
    if (!amount) return set_nz(core, value);
    uint64_t wide = value;
    uint64_t carry; /* in its lowest bit */
    if (kind == LSL) {
        wide <<= amount > 33 ? 33 : amount;
        carry = wide >> 32;
    } else {
        if (kind == ROR) {
            wide |= wide << 32;
            amount = (amount - 1) % 32 + 1;
        }
        if (kind == ASR && (value & N)) wide |= 0xFFFFFFFF00000000u;
        uint32_t most = kind == LSR ? 33 : 32; /* beyond which the result is the same */
        if (amount > most) amount = most;
        carry = wide >> (amount - 1);
        wide = carry >> 1;
    }
    core->apsr = (core->apsr & ~C) | (carry & 1 ? C : 0);
    return set_nz(core, (uint32_t)wide);
}

/* Instructions */

/* Conditions come in pairs, of which the odd one is the opposite of the even. All seven even ones are worked out,
 * as the bits of a word, since a branch on the condition would often be mispredicted. */
static inline int condition_passed(uint32_t apsr, uint32_t condition) {
    uint32_t n = (apsr & N) != 0;
    uint32_t z = (apsr & Z) != 0;
    uint32_t c = (apsr & C) != 0;
    uint32_t v = (apsr & V) != 0;
    uint32_t higher = c && !z;
    uint32_t at_least = n == v;
    uint32_t greater = at_least && !z;
    uint32_t passed = z | (c << 1) | (n << 2) | (v << 3) | (higher << 4) | (at_least << 5) | (greater << 6);
    return ((passed >> (condition >> 1)) ^ condition) & 1;
}

/* The operations on two low registers. `rd` is the first operand and takes the result. */
static inline void data_processing(snq_thumb *core, uint32_t operation, uint32_t *rd, uint32_t operand) {
    uint32_t carry = (core->apsr & C) != 0;
    switch (operation) {
    case 0: /* AND */
        *rd = set_nz(core, *rd & operand);
        break;
    case 1: /* EOR */
        *rd = set_nz(core, *rd ^ operand);
        break;
    case 2:
        *rd = shift(core, LSL, *rd, operand & 255);
        break;
    case 3:
        *rd = shift(core, LSR, *rd, operand & 255);
        break;
    case 4:
        *rd = shift(core, ASR, *rd, operand & 255);
        break;
    case 5: /* ADC */
        *rd = add_with_carry(core, *rd, operand, carry);
        break;
    case 6: /* SBC */
        *rd = add_with_carry(core, *rd, ~operand, carry);
        break;
    case 7:
        *rd = shift(core, ROR, *rd, operand & 255);
        break;
    case 8: /* TST */
        set_nz(core, *rd & operand);
        break;
    case 9: /* RSB, from 0 */
        *rd = subtract(core, 0, operand);
        break;
    case 10: /* CMP */
        subtract(core, *rd, operand);
        break;
    case 11: /* CMN */
        add(core, *rd, operand);
        break;
    case 12: /* ORR */
        *rd = set_nz(core, *rd | operand);
        break;
    case 13: /* MUL */
        *rd = set_nz(core, *rd * operand);
        break;
    case 14: /* BIC */
        *rd = set_nz(core, *rd & ~operand);
        break;
    default: /* MVN */
        *rd = set_nz(core, ~operand);
    }
}

static inline int is_exception_return(uint32_t address) { return address >> 28 == 15; }

/* As an operand, PC is the instruction's own address plus 4. */
static inline uint32_t read_register(const snq_thumb *core, uint32_t number) {
    return core->registers[number] + (number == PC ? 4 : 0);
}

/* ADD, CMP, MOV, BX and BLX on any register. */
static inline int special_data_or_branch(snq_thumb *core, uint32_t op, uint32_t *next) {
    enum { ADD, CMP, MOV, BRANCH };
    uint32_t *registers = core->registers;
    uint32_t kind = field(op, 8, 2);
    uint32_t target = (bit(op, 7) << 3) | field(op, 0, 3);
    uint32_t first = read_register(core, target);
    uint32_t second = read_register(core, field(op, 3, 4));
    if (kind == CMP) {
        subtract(core, first, second);
        return 1;
    }
    uint32_t result = kind == ADD ? first + second : second;
    if (kind != BRANCH && target != PC) {
        registers[target] = target == SP ? result & ~3u : result;
        return 1;
    }
    if (is_exception_return(result)) return DECLINED;
    if (kind == BRANCH && bit(op, 7)) registers[LR] = *next | 1; /* BLX */
    *next = result & ~1u;
    return 2;
}

/* PUSH, POP, LDM and STM, at the address in register `base`. `list` has a bit for each of the 16 registers. */
static inline int load_or_store_multiple(snq_thumb *core, uint32_t base, uint32_t list, int writing, uint32_t *next) {
    uint32_t *registers = core->registers;
    uint32_t bytes = 0;
    for (uint32_t rest = list; rest; rest &= rest - 1) bytes += 4;
    if (!bytes) return DECLINED;
    int pushing = writing && base == SP;
    uint32_t address = registers[base] - (pushing ? bytes : 0);
    uint8_t *at = plain_memory(core, address, bytes, writing);
    if (!at) return DECLINED;
    uint32_t loads_pc = bit(list, PC);
    if (loads_pc && is_exception_return(read_little_endian(at + bytes - 4, 4))) return DECLINED;
    for (uint32_t i = 0; list >> i; i++) {
        if (!bit(list, (int)i)) continue;
        if (writing) write_little_endian(at, 4, registers[i]);
        else if (i == PC) *next = read_little_endian(at, 4) & ~1u;
        else registers[i] = read_little_endian(at, 4);
        at += 4;
    }
    int loads_base = !writing && bit(list, (int)base);
    if (!loads_base) registers[base] = pushing ? address : address + bytes;
    return 1 + (int)(bytes / 4 + loads_pc);
}

/* The instructions whose top four bits are 1011. */
static inline int miscellaneous(snq_thumb *core, uint32_t op, uint32_t *next) {
    uint32_t *registers = core->registers;
    uint32_t *rd = registers + field(op, 0, 3);
    uint32_t operand = registers[field(op, 3, 3)];
    uint32_t kind = field(op, 6, 2);
    switch (field(op, 8, 4)) {
    case 0: /* ADD to SP, and SUB */
        if (bit(op, 7)) registers[SP] -= 4 * field(op, 0, 7);
        else registers[SP] += 4 * field(op, 0, 7);
        return 1;
    case 2: { /* SXTH, SXTB, UXTH and UXTB, by kind */
        int bits = kind & 1 ? 8 : 16;
        uint32_t low = field(operand, 0, bits);
        *rd = kind & 2 ? low : sign_extend(low, bits);
        return 1;
    }
    case 4:
    case 5: /* PUSH */
        return load_or_store_multiple(core, SP, field(op, 0, 8) | (bit(op, 8) << LR), WRITE, next);
    case 6: /* CPS */
        if ((op & 0xEF) != 0x62 || core->pending) return DECLINED;
        core->primask = bit(op, 4);
        return 1;
    case 10: {
        uint32_t swapped = ((operand & 0xFF00FF00u) >> 8) | ((operand & 0x00FF00FFu) << 8); /* within each halfword */
        if (kind == 0) *rd = (swapped >> 16) | (swapped << 16);      /* REV */
        else if (kind == 1) *rd = swapped;                           /* REV16 */
        else if (kind == 3) *rd = sign_extend(swapped & 0xFFFF, 16); /* REVSH */
        else return DECLINED;
        return 1;
    }
    case 12:
    case 13: /* POP */
        return load_or_store_multiple(core, SP, field(op, 0, 8) | (bit(op, 8) << PC), READ, next);
    default: /* of the hints, only NOP */
        return op == 0xBF00 ? 1 : DECLINED;
    }
}

/* Gives the signed distance of a BL, from its two halfwords. */
static inline uint32_t branch_and_link_offset(uint32_t op, uint32_t second) {
    uint32_t sign = bit(op, 10);
    uint32_t i1 = !(bit(second, 13) ^ sign);
    uint32_t i2 = !(bit(second, 11) ^ sign);
    uint32_t offset = (sign << 24) | (i1 << 23) | (i2 << 22) | (field(op, 0, 10) << 12) | (field(second, 0, 11) << 1);
    return sign_extend(offset, 25);
}

/* The instructions of two halfwords: BL, MRS and MSR of PRIMASK, and the barriers. */
static inline int execute_32_bit(snq_thumb *core, uint32_t op, uint32_t *next) {
    const uint8_t *at = plain_memory(core, *next, 2, READ);
    if (!at) return DECLINED;
    uint32_t *registers = core->registers;
    uint32_t second = read_little_endian(at, 2);
    *next += 2;
    if ((second & 0xD000) == 0xD000) { /* BL */
        registers[LR] = *next | 1;
        *next += branch_and_link_offset(op, second);
        return 3;
    }
    if (op == 0xF3EF && (second & 0xF0FF) == (0x8000 | PRIMASK) && field(second, 8, 4) < SP) { /* MRS */
        registers[field(second, 8, 4)] = core->primask;
        return 3;
    }
    if ((op & 0xFFF0) == 0xF380 && second == (0x8800 | PRIMASK) && !core->pending) { /* MSR */
        core->primask = registers[field(op, 0, 4)] & 1;
        return 3;
    }
    int is_barrier = op == 0xF3BF && (second & 0xFFC0) == 0x8F40;
    return is_barrier ? 3 : DECLINED;
}

/* The loads and stores whose offset is in a register. */
static inline int load_or_store_indexed(snq_thumb *core, uint32_t op, uint32_t *rd, uint32_t address) {
    enum { STR, STRH, STRB, LDRSB, LDR, LDRH, LDRB, LDRSH };
    static const uint8_t sizes[8] = {4, 2, 1, 1, 4, 2, 1, 2};
    uint32_t kind = field(op, 9, 3);
    int cycles = load_or_store(core, rd, address, sizes[kind], kind <= STRB);
    if (cycles != DECLINED && (kind == LDRSB || kind == LDRSH)) *rd = sign_extend(*rd, 8 * sizes[kind]);
    return cycles;
}

/* Runs one instruction, by its top five bits. Its cycles do not count those that it waits for the flash.
 * Every usual field is decoded first, and each instruction uses those that it has. */
static inline int execute(snq_thumb *core, uint32_t op, uint32_t *next) {
    uint32_t *registers = core->registers;
    uint32_t *rd = registers + field(op, 0, 3);
    uint32_t *rd_with_imm8 = registers + field(op, 8, 3);
    uint32_t rn = registers[field(op, 3, 3)];
    uint32_t imm3 = field(op, 6, 3); /* or the number of a register, Rm */
    uint32_t imm5 = field(op, 6, 5);
    uint32_t imm8 = field(op, 0, 8);
    uint32_t literals = (registers[PC] + 4) & ~3u;
    int writing = !bit(op, 11);
    switch (op >> 11) {
    case 0:
        *rd = shift(core, LSL, rn, imm5);
        return 1;
    case 1:
    case 2: /* LSR and ASR, for which an amount of 0 means 32 */
        *rd = shift(core, (int)(op >> 11), rn, imm5 ? imm5 : 32);
        return 1;
    case 3: { /* ADD and SUB, of a register or of 3 bits */
        uint32_t operand = bit(op, 10) ? imm3 : registers[imm3];
        *rd = bit(op, 9) ? subtract(core, rn, operand) : add(core, rn, operand);
        return 1;
    }
    case 4: /* MOV */
        *rd_with_imm8 = set_nz(core, imm8);
        return 1;
    case 5: /* CMP */
        subtract(core, *rd_with_imm8, imm8);
        return 1;
    case 6:
        *rd_with_imm8 = add(core, *rd_with_imm8, imm8);
        return 1;
    case 7:
        *rd_with_imm8 = subtract(core, *rd_with_imm8, imm8);
        return 1;
    case 8:
        if (bit(op, 10)) return special_data_or_branch(core, op, next);
        data_processing(core, field(op, 6, 4), rd, rn);
        return 1;
    case 9: /* LDR of a literal */
        return load_or_store(core, rd_with_imm8, literals + 4 * imm8, 4, READ);
    case 10:
    case 11:
        return load_or_store_indexed(core, op, rd, rn + registers[imm3]);
    case 12:
    case 13: /* STR and LDR */
        return load_or_store(core, rd, rn + 4 * imm5, 4, writing);
    case 14:
    case 15: /* STRB and LDRB */
        return load_or_store(core, rd, rn + imm5, 1, writing);
    case 16:
    case 17: /* STRH and LDRH */
        return load_or_store(core, rd, rn + 2 * imm5, 2, writing);
    case 18:
    case 19: /* STR and LDR on the stack */
        return load_or_store(core, rd_with_imm8, registers[SP] + 4 * imm8, 4, writing);
    case 20: /* ADR */
        *rd_with_imm8 = literals + 4 * imm8;
        return 1;
    case 21: /* ADD, from SP */
        *rd_with_imm8 = registers[SP] + 4 * imm8;
        return 1;
    case 22:
    case 23:
        return miscellaneous(core, op, next);
    case 24:
    case 25: /* STM and LDM */
        return load_or_store_multiple(core, field(op, 8, 3), imm8, writing, next);
    case 26:
    case 27: { /* B with a condition. Conditions 14 and 15 are UDF and SVC. */
        uint32_t condition = field(op, 8, 4);
        if (condition >= 14) return DECLINED;
        if (!condition_passed(core->apsr, condition)) return 1;
        *next += 2 + sign_extend(2 * imm8, 9);
        return 2;
    }
    case 28: /* B */
        *next += 2 + sign_extend(2 * field(op, 0, 11), 12);
        return 2;
    case 30:
        return execute_32_bit(core, op, next);
    default:
        return DECLINED;
    }
}

int64_t snq_run_thumb(snq_thumb *core, int64_t cycles) {
    const uint64_t earlier_misses = core->misses;
    int64_t executing = 0; /* cycles, without the waits for the flash */
    int64_t spent = 0;
    core->registers[PC] &= ~1u;
    do {
        const uint8_t *at = plain_memory(core, core->registers[PC], 2, READ);
        uint32_t next = core->registers[PC] + 2;
        int taken = at ? execute(core, read_little_endian(at, 2), &next) : DECLINED;
        core->declined = taken == DECLINED;
        if (taken != DECLINED) core->registers[PC] = next;
        executing += taken;
        spent = executing + (int64_t)(core->misses - earlier_misses) * core->miss_cycles;
    } while (spent < cycles && !core->declined);
    return spent;
}
