// Unpacks an XLA FFI call. The C API is used because it compiles several times faster than the C++ one.
#pragma once
#include "gemm.h"
#include "xla/ffi/api/c_api.h"

struct Tensor {
  float* data;
  const i64* shape;
  i64 size;
};

// Runs `kernel` once for each index of the leading axes that vmap has added to every operand.
// `rank` is the first operand's own rank.
inline XLA_FFI_Error* dispatch(XLA_FFI_CallFrame* frame, i64 rank, void (*kernel)(const Tensor*)) {
  if (frame->extension_start && frame->extension_start->type == XLA_FFI_Extension_Metadata) {
    auto* metadata = reinterpret_cast<XLA_FFI_Metadata_Extension*>(frame->extension_start)->metadata;
    metadata->api_version = {XLA_FFI_Api_Version_STRUCT_SIZE, nullptr, XLA_FFI_API_MAJOR, XLA_FFI_API_MINOR};
    metadata->traits = 0;
    return nullptr;
  }
  const i64 inputs = frame->args.size, count = inputs + frame->rets.size;
  auto buffer = [&](i64 i) {
    return static_cast<XLA_FFI_Buffer*>(i < inputs ? frame->args.args[i] : frame->rets.rets[i - inputs]);
  };
  const i64 leading = buffer(0)->rank - rank;
  i64 repeats = 1;
  for (i64 axis = 0; axis < leading; ++axis) repeats *= buffer(0)->dims[axis];
  std::vector<Tensor> tensors(count);
  for (i64 repeat = 0; repeat < repeats; ++repeat) {
    for (i64 i = 0; i < count; ++i) {
      i64 size = 1;
      for (i64 axis = leading; axis < buffer(i)->rank; ++axis) size *= buffer(i)->dims[axis];
      tensors[i] = {static_cast<float*>(buffer(i)->data) + repeat * size, buffer(i)->dims + leading, size};
    }
    kernel(tensors.data());
  }
  return nullptr;
}

#define KERNEL(name, rank)                                                                       \
  static void name(const Tensor*);                                                               \
  extern "C" __attribute__((visibility("default"))) XLA_FFI_Error* harjax_##name(                \
      XLA_FFI_CallFrame* frame) {                                                                \
    return dispatch(frame, rank, name);                                                          \
  }                                                                                              \
  static void name(const Tensor* t)
