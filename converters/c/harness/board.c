/* Start-up and meters for qemu's MPS2 boards. Under -icount, time passes by instructions, so
 * SysTick counts them, some tens to a tick. */
#include <stdint.h>
#include <stdlib.h>

#define SYSTICK ((volatile uint32_t *)0xE000E010) /* control, reload, current value */
#define FPU_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define PERIOD (UINT32_C(1) << 24)
#define PAINT UINT32_C(0xA5C3965A)
#define PAINTED_WORDS 1024
#define CALIBRATION_LOOPS 1000000

extern uint32_t stack_top[], __bss_start__[], __bss_end__[];
void initialise_monitor_handles(void);
int main(void);

static volatile uint32_t periods;
static uint64_t started, counted;
static volatile uint32_t *stack;
static uint32_t deepest_words;

static uint64_t ticks(void)
{
    uint32_t high, low;
    do {
        high = periods;
        low = SYSTICK[2];
    } while (high != periods || !low);
    return (uint64_t)high * PERIOD + (PERIOD - low);
}

/* The few words of this function's own frame are left unpainted. */
void board_start(void)
{
    stack = __builtin_dwarf_cfa();
    for (int word = 16; word <= PAINTED_WORDS; word++)
        stack[-word] = PAINT;
    started = ticks();
}

void board_stop(void)
{
    uint32_t words = PAINTED_WORDS;
    counted += ticks() - started;
    while (words > deepest_words && stack[-(int)words] == PAINT)
        words--;
    deepest_words = words;
}

void board_figures(double figures[2])
{
    uint32_t loops = CALIBRATION_LOOPS;
    const uint64_t before = ticks();
    __asm__ volatile("1: subs %0, #1\n\tbne 1b" : "+r"(loops) : : "cc");
    const uint32_t loop_ticks = (uint32_t)(ticks() - before);
    figures[0] = (double)counted * ((2 * CALIBRATION_LOOPS + loop_ticks / 2) / loop_ticks);
    figures[1] = 4 * deepest_words;
}

static void reset(void)
{
    FPU_ACCESS |= UINT32_C(0xF) << 20;
    __asm__ volatile("dsb\n\tisb");
    for (uint32_t *word = __bss_start__; word < __bss_end__; word++)
        *word = 0;
    SYSTICK[1] = PERIOD - 1;
    SYSTICK[2] = 0;
    SYSTICK[0] = 7;
    initialise_monitor_handles();
    _Exit(main());
}

static void fault(void)
{
    _Exit(3);
}

static void count_period(void)
{
    periods++;
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors = {stack_top, {reset, fault, fault, fault, fault, fault, fault, [14] = count_period}};
