// Checks and unpacks an XLA FFI call. The C API is used because it compiles several times faster than the C++ one.
#pragma once
#include <cstdio>

#include "core.h"
#include "xla/ffi/api/c_api.h"

struct Tensor {
  float* data;
  const i64* shape;
  i64 size;
};

// Throws unless a relation between sizes holds. `dispatch` turns that into an error in Python.
#define REQUIRE(condition) \
  if (!(condition)) throw "its shapes do not satisfy " #condition

inline i64 numbers(const XLA_FFI_Buffer* buffer, i64 leading) {
  i64 size = 1;
  for (i64 axis = leading; axis < buffer->rank; ++axis) size *= buffer->dims[axis];
  return size;
}

// A signature gives each operand's axes, then each result's, as in "ik kj ij". Axes of one letter must be equal.
// A star is an array of any shape, with as many numbers as the other stars.
inline void check(const char* signature, XLA_FFI_Buffer* const* buffers, i64 count, i64 leading) {
  i64 sizes[128], i = 0;
  std::memset(sizes, -1, sizeof sizes);
  for (const char* axes = signature; *axes; ++i) {
    const i64 rank = std::strcspn(axes, " ");
    if (i == count) throw "it was given too few buffers";
    if (buffers[i]->dtype != XLA_FFI_DataType_F32) throw "every buffer must be float32";
    const bool any = *axes == '*';
    if (leading < 0 || (any ? buffers[i]->rank < leading : buffers[i]->rank != leading + rank)) throw "a buffer has the wrong number of axes";
    if (leading && std::memcmp(buffers[0]->dims, buffers[i]->dims, leading * sizeof(i64))) throw "the leading axes differ";
    for (i64 axis = 0; axis < rank; ++axis) {
      i64 &expected = sizes[int(axes[axis])], found = any ? numbers(buffers[i], leading) : buffers[i]->dims[leading + axis];
      if (expected >= 0 && expected != found) throw "the shapes of its buffers do not agree";
      if (found == 0 && !std::strchr("_~", axes[axis])) throw "an axis is empty";  // only _ and ~ may be
      expected = found;
    }
    axes += rank + (axes[rank] == ' ');
  }
  if (i != count) throw "it was given too many buffers";
}

// Runs `kernel` once for each index of the leading axes that vmap has added to every operand.
__attribute__((noinline)) static XLA_FFI_Error* dispatch(
    XLA_FFI_CallFrame* frame, const char* name, const char* signature, void (*kernel)(const Tensor*, bool), bool half) {
  if (frame->extension_start && frame->extension_start->type == XLA_FFI_Extension_Metadata) {
    auto* metadata = reinterpret_cast<XLA_FFI_Metadata_Extension*>(frame->extension_start)->metadata;
    metadata->api_version = {XLA_FFI_Api_Version_STRUCT_SIZE, nullptr, XLA_FFI_API_MAJOR, XLA_FFI_API_MINOR};
    metadata->traits = 0;
    return nullptr;
  }
  auto failure = [&](const char* problem, XLA_FFI_Error_Code code) {
    char message[400];
    std::snprintf(message, sizeof message, "The kernel %s (%s) cannot run: %s.", name, signature, problem);
    XLA_FFI_Error_Create_Args error{XLA_FFI_Error_Create_Args_STRUCT_SIZE, nullptr, message, code};
    return frame->api->XLA_FFI_Error_Create(&error);
  };
  try {
    const i64 inputs = frame->args.size, count = inputs + frame->rets.size;
    constexpr i64 kMostBuffers = 24;
    if (count > kMostBuffers) throw "it was given too many buffers";
    XLA_FFI_Buffer* buffers[kMostBuffers];
    for (i64 i = 0; i < count; ++i)
      buffers[i] = static_cast<XLA_FFI_Buffer*>(i < inputs ? frame->args.args[i] : frame->rets.rets[i - inputs]);
    const i64 leading = count ? buffers[0]->rank - std::strcspn(signature, " ") : 0;
    check(signature, buffers, count, leading);
    for (i64 i = inputs; i < count; ++i) prefer_huge_pages(buffers[i]->data, numbers(buffers[i], 0) * sizeof(float));
    i64 repeats = 1;
    for (i64 axis = 0; axis < leading; ++axis) repeats *= buffers[0]->dims[axis];
    Tensor tensors[kMostBuffers];
    for (i64 repeat = 0; repeat < repeats; ++repeat) {
      for (i64 i = 0; i < count; ++i) {
        const i64 size = numbers(buffers[i], leading);
        tensors[i] = {static_cast<float*>(buffers[i]->data) + repeat * size, buffers[i]->dims + leading, size};
      }
      kernel(tensors, half);
    }
  } catch (const char* problem) {
    return failure(problem, XLA_FFI_Error_Code_INVALID_ARGUMENT);
  } catch (const std::bad_alloc&) {
    return failure("out of memory", XLA_FFI_Error_Code_RESOURCE_EXHAUSTED);
  }
  return nullptr;
}

// A kernel has two entries. By the second, `half` is set, and its products round their operands to bfloat16.
#define KERNEL(name, signature)                                       \
  static void name(const Tensor*, bool);                              \
  EXPORT XLA_FFI_Error* harjax_##name(XLA_FFI_CallFrame* frame) {     \
    return dispatch(frame, #name, signature, name, false);            \
  }                                                                   \
  EXPORT XLA_FFI_Error* harjax_##name##_half(XLA_FFI_CallFrame* frame) { \
    return dispatch(frame, #name, signature, name, true);             \
  }                                                                   \
  static void name(const Tensor* t, bool half)

EXPORT void harjax_connect(const Gemm* products, const Team* helpers) { gemm = products, team = helpers; }
