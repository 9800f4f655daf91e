// Just enough of CUDA and of CuPy's headers to run the C++ that cupyx.jit writes on the host, one thread after another.
// Every index is checked, and an array with `owners` notes when two threads touch one element.
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <tuple>
#include <utility>

#define __device__ static inline
#define __global__
#define CUDART_NAN NAN
namespace STD = std;
using std::abs, std::isnan, std::log, std::log1p, std::max, std::min, std::sqrt;

struct Dim3 { unsigned x, y; };
static Dim3 threadIdx, blockIdx, blockDim, gridDim;
static int current_thread;  // counted from 1
struct OutOfBounds {};
const int SHARED = -1;

template <typename T, int ndim, bool is_contiguous, bool has_small_indices>
struct CArray {
  char* data;
  int* owners;
  ptrdiff_t shape_[5], strides_[5];

  const ptrdiff_t* shape() const { return shape_; }

  auto get_shape() const { return shape_as_tuple(std::make_index_sequence<ndim>()); }

  template <size_t... axis>
  auto shape_as_tuple(std::index_sequence<axis...>) const {
    if constexpr (ndim == 2) return std::make_pair(shape_[axis]...);
    else return std::make_tuple(shape_[axis]...);
  }

  T& operator[](ptrdiff_t index) const { return _indexing(std::make_tuple(index)); }

  template <typename Indices>
  T& _indexing(const Indices& indices) const {
    ptrdiff_t offset = 0, flat = 0;
    int axis = 0;
    auto step = [&](ptrdiff_t index) {
      if (index < 0 || index >= shape_[axis]) throw OutOfBounds();
      offset += index * strides_[axis];
      flat = flat * shape_[axis++] + index;
    };
    std::apply([&](auto... index) { (step(index), ...); }, indices);
    if (owners) owners[flat] = owners[flat] == 0 || owners[flat] == current_thread ? current_thread : SHARED;
    return *reinterpret_cast<T*>(data + offset);
  }
};

template <typename... Arguments, size_t... position>
int run_grid(void (*kernel)(Arguments...), const unsigned* sizes, void** arguments, std::index_sequence<position...>) {
  gridDim = {sizes[0], sizes[1]};
  blockDim = {sizes[2], sizes[3]};
  current_thread = 0;
  try {
    for (blockIdx.y = 0; blockIdx.y < gridDim.y; blockIdx.y++)
      for (blockIdx.x = 0; blockIdx.x < gridDim.x; blockIdx.x++)
        for (threadIdx.y = 0; threadIdx.y < blockDim.y; threadIdx.y++)
          for (threadIdx.x = 0; threadIdx.x < blockDim.x; threadIdx.x++) {
            current_thread++;
            kernel(*static_cast<Arguments*>(arguments[position])...);
          }
  } catch (OutOfBounds) {
    return 1;
  }
  return 0;
}

template <typename... Arguments>
int run_grid(void (*kernel)(Arguments...), const unsigned* sizes, void** arguments) {
  return run_grid(kernel, sizes, arguments, std::index_sequence_for<Arguments...>());
}
