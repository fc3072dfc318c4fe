/* Firmware that labels the samples in samples.h, and reports through semihosting. */
#include "model.h"
#include "samples.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define PAINTED_WORDS 640
#define PAINT 0xa5a5a5a5u

extern uint32_t stack_top;
static model_state state;
static model_label label;

static void semihost(int operation, const void *argument) {
  register int r0 __asm__("r0") = operation;
  register const void *r1 __asm__("r1") = argument;
  __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
}

static char line[11];

/* Print a letter and a number in hexadecimal. It must not use more stack than the model does. */
static void print(char letter, uint32_t number) {
  line[0] = letter;
  for (int i = 8; i > 0; i--, number >>= 4) line[i] = "0123456789abcdef"[number & 15];
  line[9] = '\n';
  line[10] = 0;
  semihost(4, line);
}

static __attribute__((noinline)) void run(void) {
  volatile uint32_t *below;
  __asm__ volatile("mov %0, sp" : "=r"(below));
  for (int i = 1; i <= PAINTED_WORDS; i++) below[-i] = PAINT;

  REGISTER(0xe000e014) = 0xffffff; /* SysTick counts down from here, on the core's clock */
  REGISTER(0xe000e010) = 5;
  uint32_t ticks = 0;
  model_reset(&state);
  for (uint32_t i = 0;; i++) {
    int ending = i >= sizeof samples / sizeof samples[0];
    uint32_t before = REGISTER(0xe000e018);
    int answered = ending ? model_flush(&state, &label) : model_push(&state, samples[i], &label);
    ticks += (before - REGISTER(0xe000e018)) & 0xffffff;
    if (answered) print('L', (uint32_t)label.label);
    else if (ending) break;
  }

  int used = PAINTED_WORDS;
  while (below[-used] == PAINT) used--;
  print('S', 4 * (uint32_t)used);
  print('M', sizeof state + sizeof label);
  print('T', ticks);
}

void start(void) {
#ifdef __ARM_FP
  REGISTER(0xe000ed88) = 0xf00000; /* turns the FPU on */
  __asm__ volatile("dsb; isb");
#endif
  run();
  semihost(0x18, (void *)0x20026); /* exits */
}

static void fault(void) { semihost(0x18, 0); }

__attribute__((section(".vectors"), used)) static const void *const vectors[] = {&stack_top, start, fault, fault};
