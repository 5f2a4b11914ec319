// The part of TFLite Micro's interface that the export uses. The test supplies the two hooks.
#include <cstddef>
#include <cstdint>

static void (*allocate_hook)(const void *model, size_t arena_bytes, int operators);
static void (*invoke_hook)(int8_t **inputs, int8_t **outputs);

extern "C" void stand_in_connect(decltype(allocate_hook) allocate, decltype(invoke_hook) invoke)
{
    allocate_hook = allocate;
    invoke_hook = invoke;
}

enum TfLiteStatus { kTfLiteOk, kTfLiteError };

enum TfLiteType { kTfLiteNoType, kTfLiteInt8 = 9 };

union TfLitePtrUnion {
    int8_t *int8;
};

// As in TFLite Micro, the order of the fields depends on a macro. This "library" was built with it.
struct StaticTensor {
    void *quantization[3];
    TfLitePtrUnion data;
    TfLiteType type;
};

#ifdef TF_LITE_STATIC_MEMORY
using TfLiteTensor = StaticTensor;
#else
struct TfLiteTensor {
    TfLiteType type;
    TfLitePtrUnion data;
};
#endif

namespace tflite {

struct Model;

inline const Model *GetModel(const void *bytes) { return static_cast<const Model *>(bytes); }

struct MicroOpResolver {
    int count = 0;
};

#define ADD(name) TfLiteStatus Add##name() { return ++count <= kMost ? kTfLiteOk : kTfLiteError; }

template <int kMost> struct MicroMutableOpResolver : MicroOpResolver {
    ADD(Add) ADD(AveragePool2D) ADD(Concatenation) ADD(Conv2D) ADD(DepthwiseConv2D)
    ADD(FullyConnected) ADD(Logistic) ADD(MaxPool2D) ADD(Mean) ADD(Mul) ADD(Pad) ADD(Quantize)
    ADD(Reshape) ADD(Softmax) ADD(StridedSlice) ADD(Tanh)
};

class MicroInterpreter {
  public:
    MicroInterpreter(const Model *model, const MicroOpResolver &resolver, uint8_t *arena, size_t size)
        : model_(model), resolver_(resolver), size_(size)
    {
        for (size_t i = 0; i < 4; i++) {
            ends_[i] = reinterpret_cast<int8_t *>(arena + i * (size / 4));
            tensors_[i] = {{}, {ends_[i]}, kTfLiteInt8};
        }
    }
    TfLiteStatus AllocateTensors() { return allocate_hook(model_, size_, resolver_.count), kTfLiteOk; }
    TfLiteStatus Invoke() { return invoke_hook(ends_, ends_ + 2), kTfLiteOk; }
    TfLiteTensor *input(size_t index) { return reinterpret_cast<TfLiteTensor *>(tensors_ + index); }
    TfLiteTensor *output(size_t index) { return input(2 + index); }

  private:
    const Model *model_;
    const MicroOpResolver &resolver_;
    size_t size_;
    StaticTensor tensors_[4];
    int8_t *ends_[4];
};

} // namespace tflite
