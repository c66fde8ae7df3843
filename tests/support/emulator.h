// Runs CUDA kernels on the CPU, for tests. Each thread of a block is a fibre that runs until it
// meets a barrier or a shuffle. One warp runs as far as it can before the next one starts, in
// either order by turns, so a missing barrier gives wrong results rather than lucky ones.

#include <cfenv>
#include <cmath>
#include <csetjmp>
#include <cstring>
#include <functional>
#include <string>
#include <ucontext.h>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __shared__ static

struct Dim { unsigned x = 0, y = 0, z = 0; };
static Dim threadIdx, blockIdx, gridDim;

namespace emulator {

enum State { READY, AT_SHUFFLE, AT_BARRIER, DONE };

struct Fibre {
    ucontext_t context;
    jmp_buf resume;
    std::vector<char> stack;
    State state = DONE;
    double offered = 0, received = 0;
    int lanes = 0;
};

static Fibre fibres[1024];
static jmp_buf scheduler;
static std::function<void()> body;

static void wait_in(State state)
{
    Fibre &self = fibres[threadIdx.x];
    self.state = state;
    if (!_setjmp(self.resume))
        _longjmp(scheduler, 1);
}

static void fibre_main()
{
    for (;;) {
        body();
        wait_in(DONE);
    }
}

static void run(unsigned thread)
{
    Fibre &fibre = fibres[thread];
    threadIdx.x = thread;
    if (_setjmp(scheduler))
        return;
    if (!fibre.stack.empty())
        _longjmp(fibre.resume, 1);
    fibre.stack.resize(1 << 16);
    getcontext(&fibre.context);
    fibre.context.uc_stack = {fibre.stack.data(), 0, fibre.stack.size()};
    makecontext(&fibre.context, fibre_main, 0);
    setcontext(&fibre.context);
}

// False if its lanes part ways at a shuffle or a barrier.
static bool run_warp(unsigned first)
{
    Fibre *warp = fibres + first;
    for (;;) {
        for (unsigned lane = 0; lane < 32; lane++)
            run(first + lane);
        for (unsigned lane = 1; lane < 32; lane++)
            if (warp[lane].state != warp[0].state)
                return false;
        if (warp[0].state != AT_SHUFFLE)
            return true;
        for (int lane = 0; lane < 32; lane++) {
            int source = lane + warp[lane].lanes;
            warp[lane].received = warp[source < 32 ? source : lane].offered;
        }
    }
}

// The stretches between its barriers, which must run one after another; 0 if its threads part ways.
static int run_block(unsigned threads)
{
    int stretches = 0;
    static bool backwards = false;
    backwards = !backwards;
    const unsigned leader = backwards ? threads - 32 : 0;
    do {
        for (unsigned done = 0; done < threads; done += 32) {
            unsigned first = backwards ? leader - done : done;
            if (!run_warp(first) || fibres[first].state != fibres[leader].state)
                return 0;
        }
        stretches++;
    } while (fibres[0].state == AT_BARRIER);
    return stretches;
}

// How Python names each type of parameter: NumPy's character, after a star for a pointer.
template <typename T> struct Code;
template <typename T> struct Code<const T> : Code<T> {};
template <typename T> struct Code<T *> { static std::string name() { return "*" + Code<T>::name(); } };
template <typename T> struct Code<T *const *> { static std::string name() { return "*L"; } };
#define CODE(type, letter) \
    template <> struct emulator::Code<type> { static std::string name() { return letter; } };

template <typename... A> const char *signature(void (*)(A...))
{
    static std::string text = ((Code<A>::name() + " ") + ...);
    return text.c_str();
}

template <typename... A, size_t... I>
void call(void (*kernel)(A...), void **args, std::index_sequence<I...>)
{
    kernel(*static_cast<A *>(args[I])...);
}

// CuPy compiles with -ftz=true, so kernels in single precision take subnormal numbers for zero.
struct Flushing {
    fenv_t before;
    explicit Flushing(bool is_on)
    {
        fegetenv(&before);
        if (!is_on)
            return;
#if defined(__x86_64__)
        __builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() | 0x8040);
#elif defined(__aarch64__)
        unsigned long control;
        asm volatile("mrs %0, fpcr" : "=r"(control));
        asm volatile("msr fpcr, %0" : : "r"(control | 1 << 24));
#endif
    }
    ~Flushing() { fesetenv(&before); }
};

// Blocks run last to first, since a kernel may not count on their order. Returns the most
// stretches of any block.
template <typename... A>
int launch(void (*kernel)(A...), unsigned x, unsigned y, unsigned threads, void **args,
           bool is_single)
{
    const Flushing flushing(is_single);
    body = [&] { call(kernel, args, std::index_sequence_for<A...>()); };
    gridDim = {x, y, 1};
    int most = 0;
    for (unsigned block = x * y; block-- > 0;) {
        blockIdx = {block % x, block / x, 0};
        const int stretches = run_block(threads);
        most = stretches > most ? stretches : most;
        if (!stretches) {
            for (Fibre &fibre : fibres)
                fibre.stack.clear();
            return 0;
        }
    }
    return most;
}

}  // namespace emulator

CODE(int, "i") CODE(long long, "l") CODE(float, "f") CODE(double, "d")

inline void __syncthreads() { emulator::wait_in(emulator::AT_BARRIER); }

template <typename R> R __shfl_down_sync(unsigned, R value, int lanes)
{
    emulator::Fibre &self = emulator::fibres[threadIdx.x];
    self.offered = value;
    self.lanes = lanes;
    emulator::wait_in(emulator::AT_SHUFFLE);
    return R(self.received);
}
