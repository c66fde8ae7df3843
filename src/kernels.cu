// The kernels of the cuda backend. T is float, double, Complex<float> or Complex<double>.
//
// Every block has THREADS threads. Sums are taken in a fixed order, without atomics, so results
// repeat exactly. Nothing is included, so NVRTC needs no headers.

#define THREADS 256
#define WARP 32
#define GROUP 4  // basis vectors that share one read of the candidate

typedef long long Offset;

template <typename R> struct alignas(2 * sizeof(R)) Complex { R re, im; };

template <typename T> struct RealOf { typedef T type; };
template <typename R> struct RealOf<Complex<R> > { typedef R type; };
template <typename T> using Real = typename RealOf<T>::type;

#define COMPLEX template <typename R> __device__ inline
COMPLEX Complex<R> operator+(Complex<R> a, Complex<R> b) { return {a.re + b.re, a.im + b.im}; }
COMPLEX Complex<R> operator-(Complex<R> a, Complex<R> b) { return {a.re - b.re, a.im - b.im}; }
COMPLEX Complex<R> operator*(Complex<R> a, Complex<R> b)
{
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

// CuPy compiles with -ftz=true, so arithmetic takes a subnormal float for zero. Beside a tiny scale
// it still counts in a norm, so its value is taken from its bits.
__device__ inline float quotient(float a, float scale)
{
    const union { float value; unsigned bits; } own = {a};
    if ((own.bits & 0x7fffffffu) - 1 >= 0x7fffffu)
        return a / scale;
    return float((own.bits & 0x7fffffu) * (own.bits >> 31 ? -0x1p-149 : 0x1p-149) / scale);
}
__device__ inline double quotient(double a, double scale) { return a / scale; }

template <typename T> struct Number {
    static __device__ T make(double re, double) { return T(re); }
    static __device__ T real(T a) { return a; }
    static __device__ T imag(T) { return 0; }
    static __device__ T conj(T a) { return a; }
    static __device__ T over(T a, T r) { return quotient(a, r); }
    static __device__ T down(T a, int lanes) { return __shfl_down_sync(0xffffffffu, a, lanes); }
};

template <typename R> struct Number<Complex<R> > {
    typedef Complex<R> T;
    static __device__ T make(double re, double im) { return {R(re), R(im)}; }
    static __device__ R real(T a) { return a.re; }
    static __device__ R imag(T a) { return a.im; }
    static __device__ T conj(T a) { return {a.re, -a.im}; }
    static __device__ T over(T a, R r) { return {quotient(a.re, r), quotient(a.im, r)}; }
    static __device__ T down(T a, int lanes)
    {
        R re = Number<R>::down(a.re, lanes);
        return {re, Number<R>::down(a.im, lanes)};
    }
};

template <typename T> __device__ inline T scaled(T a, double factor)
{
    return Number<T>::make(Number<T>::real(a) * factor, Number<T>::imag(a) * factor);
}

#define FOR_EACH(i, n)                                                    \
    for (Offset i = blockIdx.x * Offset(THREADS) + threadIdx.x; i < (n);  \
         i += gridDim.x * Offset(THREADS))

#define FOR_EACH_WARP(i, first, stop)                                                       \
    for (Offset i = (first) + (blockIdx.x * Offset(THREADS) + threadIdx.x) / WARP; i < (stop); \
         i += gridDim.x * Offset(THREADS / WARP))

// ---- Reductions ----

struct Sum {
    template <typename T> __device__ T operator()(T a, T b) const { return a + b; }
};

struct Larger {  // NaN wins, so that it is noticed
    template <typename R> __device__ R operator()(R a, R b) const { return a != a || a > b ? a : b; }
};

// The result is in lane 0.
template <typename T, typename Op> __device__ T warp_reduce(T value, Op op)
{
    for (int lanes = WARP / 2; lanes > 0; lanes /= 2)
        value = op(value, Number<T>::down(value, lanes));
    return value;
}

// The result is in every thread.
template <typename T, typename Op> __device__ T block_reduce(T value, Op op)
{
    __shared__ T of_warp[THREADS / WARP];
    value = warp_reduce(value, op);
    if (threadIdx.x % WARP == 0)
        of_warp[threadIdx.x / WARP] = value;
    __syncthreads();  // all are written
    value = of_warp[0];
    for (int w = 1; w < THREADS / WARP; w++)
        value = op(value, of_warp[w]);
    __syncthreads();  // all have read, before the next call writes
    return value;
}

// The scale of a vector, from what `largest` left for each of `count` blocks; 1 if there are none.
template <typename R> __device__ R common_scale(const R *maxima, int count)
{
    R scale = 0;
    for (int b = threadIdx.x; b < count; b += THREADS)
        scale = Larger()(scale, maxima[b]);
    scale = block_reduce(scale, Larger());
    return scale == 0 ? R(1) : scale;
}

// ---- Vectors ----

template <typename T> __global__ void largest(const T *x, Offset n, Real<T> *maxima)
{
    Real<T> most = 0;
    FOR_EACH(i, n) {
        Real<T> re = Number<T>::real(x[i]), im = Number<T>::imag(x[i]);
        most = Larger()(most, Larger()(re < 0 ? -re : re, im < 0 ? -im : im));
    }
    most = block_reduce(most, Larger());
    if (threadIdx.x == 0)
        maxima[blockIdx.x] = most;
}

// Each block's share of W_j^H y for j < k and, as entry k, of y^H y, where y = z / scale.
template <typename T>
__global__ void dots(T *const *W, int k, const T *z, Offset n, const Real<T> *maxima, int count,
                     T *shares)
{
    const Real<T> scale = common_scale(maxima, count);
    for (int first = blockIdx.y * GROUP; first <= k; first += gridDim.y * GROUP) {
        T sums[GROUP] = {};
        FOR_EACH(i, n) {
            T y = Number<T>::over(z[i], scale);
            for (int g = 0; g < GROUP; g++)
                if (first + g <= k)
                    sums[g] = sums[g] + Number<T>::conj(first + g < k ? W[first + g][i] : y) * y;
        }
        for (int g = 0; g < GROUP; g++) {
            T sum = block_reduce(sums[g], Sum());
            if (threadIdx.x == 0 && first + g <= k)
                shares[(first + g) * Offset(gridDim.x) + blockIdx.x] = sum;
        }
    }
}

template <typename T> __global__ void add_shares(const T *shares, int blocks, int sums, T *totals)
{
    FOR_EACH_WARP(j, 0, sums) {
        T sum = {};
        for (int b = threadIdx.x % WARP; b < blocks; b += WARP)
            sum = sum + shares[j * blocks + b];
        sum = warp_reduce(sum, Sum());
        if (threadIdx.x % WARP == 0)
            totals[j] = sum;
    }
}

template <typename T> __device__ T combination(T *const *W, int k, const T *weights, Offset i)
{
    T sum = {};
    for (int j = 0; j < k; j++)
        sum = sum + weights[j] * W[j][i];
    return sum;
}

// z = z / scale - W c
template <typename T>
__global__ void project(T *const *W, int k, T *z, Offset n, const Real<T> *maxima, int count,
                        const T *c)
{
    const Real<T> scale = common_scale(maxima, count);
    FOR_EACH(i, n) z[i] = Number<T>::over(z[i], scale) - combination(W, k, c, i);
}

// The second projection, by g, and the normalisation. `column` gets the k + 1 coordinates of the
// candidate; the last is zero if it lay in the span, and NaN if it was not finite.
// `noise` and `share` are the two factors of the rule in breakdown.py.
template <typename T>
__global__ void normalise(T *const *W, int k, T *z, Offset n, const Real<T> *maxima, int count,
                          const T *c, const T *g, double noise, double share, T *column)
{
    const Real<T> scale = common_scale(maxima, count), after = Number<T>::real(g[k]);
    Real<T> loss = 0;
    for (int j = threadIdx.x; j < k; j += THREADS)
        loss += Number<T>::real(Number<T>::conj(g[j]) * g[j]);
    const Real<T> left = after - block_reduce(loss, Sum());
    const bool dependent = left <= share * after || left <= noise * Number<T>::real(c[k]);
    const Real<T> norm = dependent ? Real<T>(0) : Real<T>(sqrt(double(left)));
    if (!dependent)
        FOR_EACH(i, n) z[i] = Number<T>::over(z[i] - combination(W, k, g, i), norm);
    FOR_EACH(j, k + 1) column[j] = scaled(j < k ? c[j] + g[j] : Number<T>::make(norm, 0), scale);
}

// y += W weights
template <typename T> __global__ void combine(T *const *W, int k, const T *weights, T *y, Offset n)
{
    FOR_EACH(i, n) y[i] = y[i] + combination(W, k, weights, i);
}

template <typename T> __global__ void add_multiple(T *y, double re, double im, const T *x, Offset n)
{
    FOR_EACH(i, n) y[i] = y[i] + Number<T>::make(re, im) * x[i];
}

template <typename T> __global__ void divide(T *x, double divisor, Offset n)
{
    FOR_EACH(i, n)
    x[i] = Number<T>::make(Number<T>::real(x[i]) / divisor, Number<T>::imag(x[i]) / divisor);
}

// ---- The interface, and the permutations around a solve ----

template <typename T>
__global__ void gather(const T *x, const int *from, const double *scales, T *out, Offset n)
{
    FOR_EACH(i, n) out[i] = scaled(x[from[i]], scales[i]);
}

template <typename T>
__global__ void scatter(const T *x, const int *to, const double *scales, T *out, Offset n)
{
    FOR_EACH(i, n) out[to[i]] = scaled(x[i], scales[i]);
}

// out[:n] += column * last[0], and out[n] = 0
template <typename T> __global__ void add_border(const T *column, const T *last, T *out, Offset n)
{
    FOR_EACH(i, n + 1) out[i] = i < n ? out[i] + column[i] * last[0] : T{};
}

// ---- Scaling, in doubles for every type ----

template <typename T>
__global__ void multiply(const T *x, const double *factors, T *out, Offset n)
{
    FOR_EACH(i, n) out[i] = scaled(x[i], factors[i]);
}

__device__ inline double absolute(double a) { return a < 0 ? -a : a; }

// Of a complex number, the sum for its parts, which cannot overflow as a square could.
template <typename T> __device__ inline double magnitude(T a, double weight)
{
    return weight * absolute(Number<T>::real(a)) + weight * absolute(Number<T>::imag(a));
}

// Each block's largest |x| / scale / size.
template <typename T>
__global__ void largest_ratio(const T *x, double scale, const double *sizes, Offset n, double *maxima)
{
    double most = 0;
    FOR_EACH(i, n) {
        double re = Number<T>::real(x[i]) / scale, im = Number<T>::imag(x[i]) / scale;
        most = Larger()(most, sqrt(re * re + im * im) / sizes[i]);
    }
    most = block_reduce(most, Larger());
    if (threadIdx.x == 0)
        maxima[blockIdx.x] = most;
}

// Each block's four shares of `relative_squares` in residuals.pyx. A step of 0 repeats one value.
template <typename T>
__global__ void relative_squares(const T *r, double r_weight, const T *d, double d_weight,
                                 const double *p, int p_step, double p_weight, const double *q,
                                 int q_step, double q_weight, Offset n, double *shares)
{
    double sums[4] = {};
    FOR_EACH(i, n) {
        double given = magnitude(d[i], d_weight);
        double size = given + p_weight * p[i * p_step] + q_weight * q[i * q_step];
        double inverse = size > 1e-300 ? 1 / size : 0;
        double error = magnitude(r[i], r_weight) * inverse, load = given * inverse;
        sums[0] += error * error, sums[1] += load * load, sums[2] += size * size;
        sums[3] += inverse == 0 && magnitude(r[i], 1) != 0;
    }
    for (int k = 0; k < 4; k++) {
        double sum = block_reduce(sums[k], Sum());
        if (threadIdx.x == 0)
            shares[4 * blockIdx.x + k] = sum;
    }
}

// ---- Matrices. Where it `adds`, a product is added to `base`, which may be `out`. ----

// A warp for each row of an m by n matrix.
template <typename T>
__global__ void dense_rows(const T *values, Offset m, Offset n, const T *x, int adds, const T *base,
                           T *out)
{
    const int lane = threadIdx.x % WARP;
    FOR_EACH_WARP(i, 0, m) {
        T sum = {};
        for (Offset j = lane; j < n; j += WARP)
            sum = sum + values[i * n + j] * x[j];
        sum = warp_reduce(sum, Sum());
        if (lane == 0)
            out[i] = adds ? base[i] + sum : sum;
    }
}

template <typename T, typename I>
__device__ T row_sum(const Offset *starts, const I *columns, const T *values, const T *x,
                     Offset row, int lane, int lanes)
{
    T sum = {};
    for (Offset p = starts[row] + lane; p < starts[row + 1]; p += lanes)
        sum = sum + values[p] * x[columns[p]];
    return sum;
}

// A thread for each of `rows`, of a matrix in compressed rows.
template <typename T, typename I>
__global__ void short_rows(const Offset *starts, const I *columns, const T *values, const I *rows,
                           Offset n, const T *x, int adds, const T *base, T *out)
{
    FOR_EACH(i, n) {
        T sum = row_sum(starts, columns, values, x, rows[i], 0, 1);
        out[rows[i]] = adds ? base[rows[i]] + sum : sum;
    }
}

// A warp for each of `rows`.
template <typename T, typename I>
__global__ void long_rows(const Offset *starts, const I *columns, const T *values, const I *rows,
                          Offset n, const T *x, int adds, const T *base, T *out)
{
    const int lane = threadIdx.x % WARP;
    FOR_EACH_WARP(i, 0, n) {
        T sum = warp_reduce(row_sum(starts, columns, values, x, rows[i], lane, WARP), Sum());
        if (lane == 0)
            out[rows[i]] = adds ? base[rows[i]] + sum : sum;
    }
}

// Substitution for the levels `first` to `stop` of a triangle with a unit diagonal. The rows of a
// level depend only on earlier levels, so more than one level needs a grid of one block.
template <typename T>
__global__ void substitute(const Offset *starts, const int *columns, const T *values,
                           const int *rows, const Offset *levels, int first, int stop, T *x)
{
    const int lane = threadIdx.x % WARP;
    for (int level = first; level < stop; level++) {
        FOR_EACH_WARP(i, levels[level], levels[level + 1]) {
            const int row = rows[i];
            T sum = warp_reduce(row_sum(starts, columns, values, (const T *)x, row, lane, WARP), Sum());
            if (lane == 0)
                x[row] = x[row] - sum;
        }
        __syncthreads();  // the level is solved
    }
}
