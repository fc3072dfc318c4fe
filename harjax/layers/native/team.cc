// Helper threads that lend the cores on which no fold is training to the folds that are.
#include <fenv.h>
#include <pthread.h>
#include <sched.h>
#include <time.h>

#include "core.h"

namespace {

constexpr i64 kMostHelpers = 63, kMostCores = 4;  // in all, and for one fold: a sum has at most four parts
constexpr i64 kPatience = 1'000'000;  // nanoseconds awake without work: waking takes longer than a small kernel

template <class T>
T read(const T& shared) {
  return __atomic_load_n(&shared, __ATOMIC_SEQ_CST);
}

template <class T>
void write(T& shared, T value) {
  __atomic_store_n(&shared, value, __ATOMIC_SEQ_CST);
}

template <class T>
bool replace(T& shared, T expected, T value) {
  return __atomic_compare_exchange_n(&shared, &expected, value, false, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
}

i64 now() {
  timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return i64(time.tv_sec) * 1'000'000'000 + time.tv_nsec;
}

// Waits a moment. Now and then it gives the core up, in case the thread waited for needs it.
void relax() {
  thread_local unsigned calls;
  if (++calls % 512 == 0) sched_yield();
#if defined(__x86_64__)
  __builtin_ia32_pause();
#endif
}

thread_local bool in_task;

struct Job {
  void (*task)(const void*, i64);
  const void* context;
  i64 left;  // the first task not yet taken, in the low half, and one past the last in the high half
  bool failed;
  fenv_t rounding;  // XLA flushes denormals to zero, and a helper must round as its caller does

  // The caller takes from the front and helpers from the back, so each finds its rows of the last kernel in its cache.
  void work(bool front) {
    in_task = true;
    for (i64 seen; seen = read(left), uint32_t(seen) < seen >> 32;) {
      if (!replace(left, seen, front ? seen + 1 : seen - (i64(1) << 32))) continue;
      try {
        task(context, front ? uint32_t(seen) : (seen >> 32) - 1);
      } catch (const std::bad_alloc&) {
        write(failed, true);
      }
    }
    in_task = false;
  }
};

enum State : int { kFree, kClaimed, kOffered, kWorking };

struct alignas(128) Helper {
  State state = kFree;
  Job* job = nullptr;
  bool started = false, asleep = false;
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  pthread_cond_t wake = PTHREAD_COND_INITIALIZER;

  static void* serve(void* self) {
    Helper& helper = *static_cast<Helper*>(self);
    for (i64 since = now();;) {
      if (read(helper.state) == kOffered && replace(helper.state, kOffered, kWorking)) {
        fesetenv(&helper.job->rounding);
        helper.job->work(false);
        write(helper.state, kClaimed);
        since = now();
      } else if (now() - since < kPatience) {
        relax();
      } else {
        pthread_mutex_lock(&helper.mutex);
        write(helper.asleep, true);
        if (read(helper.state) != kOffered) pthread_cond_wait(&helper.wake, &helper.mutex);
        write(helper.asleep, false);
        pthread_mutex_unlock(&helper.mutex);
        since = now();
      }
    }
  }

  bool offer(Job* offered) {
    if (!replace(state, kFree, kClaimed)) return false;
    if (pthread_t thread; !started) started = !pthread_create(&thread, nullptr, serve, this);
    job = offered;
    write(state, kOffered);
    if (read(asleep)) pthread_mutex_lock(&mutex), pthread_cond_signal(&wake), pthread_mutex_unlock(&mutex);
    return true;
  }

  // A helper that has not begun is not waited for, so a busy machine costs little.
  void release() {
    while (read(state) == kWorking || (!replace(state, kOffered, kFree) && !replace(state, kClaimed, kFree))) relax();
  }
};

Helper helpers[kMostHelpers];
i64 cores = 1, folds = 0;

i64 size() { return in_task ? 1 : least(pieces(read(cores), most(read(folds), 1)), kMostCores); }

void run(i64 count, void (*task)(const void*, i64), const void* context) {
  const i64 wanted = least(count, size()) - 1, idle = least(read(cores) - most(read(folds), 1), kMostHelpers);
  if (wanted < 1) {
    for (i64 i = 0; i < count; ++i) task(context, i);
    return;
  }
  Job job{task, context, count << 32, false};
  fegetenv(&job.rounding);
  Helper* asked[kMostHelpers];
  i64 found = 0;
  for (i64 i = 0; i < idle && found < wanted; ++i)
    if (helpers[i].offer(&job)) asked[found++] = helpers + i;
  job.work(true);
  while (found) asked[--found]->release();
  if (job.failed) throw std::bad_alloc();
}

}  // namespace

EXPORT const Team harjax_team{size, run};

// Sets the cores that this process may use, and adds `change` to the number of its threads that call kernels.
EXPORT void harjax_occupy(int allowed, int change) {
  write<i64>(cores, allowed);
  __atomic_add_fetch(&folds, change, __ATOMIC_SEQ_CST);
}
