/* Runs a kernel's threads as fibers, one block after another, and watches each access.

   Time is counted in intervals, which end at a barrier or with a block. Two accesses are
   concurrent if they lie in different blocks of one launch, or in one interval. */
#include "machine.h"

#include <setjmp.h>
#include <stdio.h>
#include <ucontext.h>

enum { MOST_THREADS = 1024, STACK_BYTES = 1 << 18, WARP = 32, PAGE_BITS = 9, MOST_USED = 4096 };
enum { RUNNING, AT_BARRIER, AT_WARP, DONE };

typedef struct {
    Thread thread;
    jmp_buf resume;
    u32 state, place, value; /* the place is a barrier's number, or the members of a warp */
} Fiber;

typedef struct {
    u64 interval : 53, is_atomic : 1, thread : 10;
} Stamp;

typedef struct {
    Stamp write, read;
} History;

/* Python sets these. There is a history for each size of element: 1, 2, 4 and 8 bytes. */
u8 *memory, *is_allocated;
u64 memory_bytes, shared_bytes;
History *histories[4];
u32 *first_pages; /* for each page of memory, the first page of its allocation */
u8 *accesses;     /* for each first page, a bit for each kind of access by this launch */
/* And reads these after a launch. A warp counts as 32 times its busiest thread. */
u64 work[KINDS_OF_WORK], bytes_touched;
u32 used[MOST_USED], used_count; /* the first pages of the allocations that it reached */
char message[200];

Thread *thread;
u32 ntid[3], ctaid[3], nctaid[3];

static Fiber fibers[MOST_THREADS], *current;
static _Alignas(64) u8 stacks[MOST_THREADS][STACK_BYTES];
static u32 seen_by_warp[MOST_THREADS], fibers_made;
static jmp_buf scheduler, launcher;
static u64 now = 1, block_start, launch_start;
static const Kernel *kernel;
static void **parameters;
static int is_strict; /* CuPy's own kernels may count on warps in step, and are let off races */

void fault(const char *what) {
    snprintf(message, sizeof message, "%s, in thread %d of block %u", what,
             (int)(current - fibers), ctaid[0]);
    fibers_made = 0; /* some are left in the middle of the kernel */
    _longjmp(launcher, 1);
}

static int is_concurrent(Stamp earlier, int is_shared) {
    if (earlier.interval == now) return earlier.thread != current - fibers;
    return !is_shared && launch_start <= earlier.interval && earlier.interval < block_start;
}

static void record(History *history, u32 size, int access, int is_shared) {
    Stamp stamp = {now, access == ATOMIC, current - fibers};
    if (!is_shared && history->read.interval < launch_start && history->write.interval < launch_start)
        bytes_touched += size;
    if (is_strict) {
        if (is_shared && access != WRITE && history->write.interval < block_start)
            fault("shared memory is read before it is written");
        int both_atomic = access == ATOMIC && history->write.is_atomic;
        if ((is_concurrent(history->write, is_shared) && !both_atomic) ||
            (access != READ && is_concurrent(history->read, is_shared)))
            fault(is_shared ? "a race in shared memory" : "a race in global memory");
    }
    if (access != READ) history->write = stamp;
    else if (!is_concurrent(history->read, is_shared)) history->read = stamp;
}

static void record_use(u64 offset, int access) {
    u32 first = first_pages[offset >> PAGE_BITS];
    if (!accesses[first]) {
        if (used_count == MOST_USED) fault("too many arrays for the emulator");
        used[used_count++] = first;
    }
    accesses[first] |= 1 << access;
}

void *reach(u64 address, u32 size, int access) {
    u8 *pointer = (u8 *)address, *stack = stacks[current - fibers];
    u64 offset = pointer - memory;
    if (address % size) fault("a misaligned access");
    if (offset < memory_bytes && is_allocated[offset] && is_allocated[offset + size - 1]) {
        int scale = __builtin_ctz(size);
        record(&histories[scale][offset >> scale], size, access, offset < shared_bytes);
        if (offset >= shared_bytes) record_use(offset, access);
    } else if (!(stack <= pointer && pointer < stack + STACK_BYTES) &&
               !(kernel->constants <= pointer && pointer < kernel->constants_end)) {
        fault(access == READ ? "a read out of bounds" : "a write out of bounds");
    }
    return pointer;
}

static void yield(u32 state, u32 place) {
    current->state = state, current->place = place;
    if (!_setjmp(current->resume)) _longjmp(scheduler, 1);
}

void barrier(u32 place) { yield(AT_BARRIER, place); }

const u32 *warp_values(u32 members, u32 own) {
    current->value = own;
    yield(AT_WARP, members);
    return &seen_by_warp[(current - fibers) / WARP * WARP];
}

static void live(void) {
    for (;;) {
        yield(DONE, 0);
        kernel->run(parameters);
    }
}

/* Only a fiber's start needs ucontext, whose every switch is a system call. */
static void make_fiber(u32 number) {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = (stack_t){.ss_sp = stacks[number], .ss_size = STACK_BYTES - number % 64 * 64};
    makecontext(&context, live, 0);
    current = &fibers[number];
    if (!_setjmp(scheduler)) setcontext(&context);
}

static void resume(Fiber *fiber) {
    current = fiber, thread = &fiber->thread;
    if (!_setjmp(scheduler)) _longjmp(fiber->resume, 1);
}

/* Lets the members of an exchange go on, if all that are left have come. */
static int release_warp(u32 first, u32 count, u32 members) {
    Fiber *warp = &fibers[first];
    for (u32 lane = 0; lane < count; lane++)
        if (members >> lane & 1 && warp[lane].state != AT_WARP && warp[lane].state != DONE) return 0;
    for (u32 lane = 0; lane < WARP; lane++) {
        if (!(members >> lane & 1)) continue;
        int waits = lane < count && warp[lane].state == AT_WARP;
        seen_by_warp[first + lane] = waits ? warp[lane].value : 0;
        if (waits) warp[lane].state = RUNNING;
    }
    return 1;
}

/* Runs a warp until all its threads are done or at a barrier. */
static void run_warp(u32 first, u32 count) {
    for (int released = 1; released;) {
        for (u32 k = first; k < first + count; k++)
            if (fibers[k].state == RUNNING) resume(&fibers[k]);
        released = 0;
        for (u32 k = first; k < first + count; k++)
            if (fibers[k].state == AT_WARP) released |= release_warp(first, count, fibers[k].place);
    }
}

/* Gives whether any thread waited there. */
static int release_barrier(u32 threads) {
    Fiber *waiting = fibers;
    while (waiting < fibers + threads && waiting->state == DONE) waiting++;
    if (waiting == fibers + threads) return 0;
    u32 place = waiting->place;
    for (current = fibers; current < fibers + threads; current++) {
        if (current->state == DONE && !is_strict) continue;
        if (current->state != AT_BARRIER || current->place != place) fault("a divergent barrier");
        current->state = RUNNING;
    }
    return 1;
}

static void add_work(u32 first, u32 count) {
    for (u32 kind = 0; kind < KINDS_OF_WORK; kind++) {
        u64 most = 0;
        for (u32 k = first; k < first + count; k++)
            if (fibers[k].thread.work[kind] > most) most = fibers[k].thread.work[kind];
        work[kind] += WARP * most;
    }
}

static void each_warp(void (*action)(u32 first, u32 count), u32 threads) {
    for (u32 first = 0; first < threads; first += WARP)
        action(first, threads - first < WARP ? threads - first : WARP);
}

static void run_block(u32 threads) {
    for (u32 k = 0; k < threads; k++) {
        fibers[k].thread = (Thread){{k % ntid[0], k / ntid[0] % ntid[1], k / ntid[0] / ntid[1]}, k % WARP};
        fibers[k].state = RUNNING;
    }
    block_start = now + 1;
    do {
        now++;
        each_warp(run_warp, threads);
    } while (release_barrier(threads));
    each_warp(add_work, threads);
}

/* `sizes` has the grid's three and the block's three. Gives 0 after a fault. */
int launch(const Kernel *launched, void **given, const u32 *sizes, int strict) {
    memcpy(nctaid, sizes, sizeof nctaid);
    memcpy(ntid, sizes + 3, sizeof ntid);
    memset(work, 0, sizeof work);
    kernel = launched, parameters = given, is_strict = strict;
    while (used_count) accesses[used[--used_count]] = 0;
    bytes_touched = 0, launch_start = now + 1;
    u32 threads = ntid[0] * ntid[1] * ntid[2];
    while (fibers_made < threads) make_fiber(fibers_made++);
    if (_setjmp(launcher)) return 0;
    for (ctaid[2] = 0; ctaid[2] < nctaid[2]; ctaid[2]++)
        for (ctaid[1] = 0; ctaid[1] < nctaid[1]; ctaid[1]++)
            for (ctaid[0] = 0; ctaid[0] < nctaid[0]; ctaid[0]++) run_block(threads);
    return 1;
}
