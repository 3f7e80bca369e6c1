// The one way from Python into a kernel. It checks every argument against the kernel's signature.
//
// An array must be C-contiguous, aligned, and of the stated type. Its last axis is the columns, and
// all the others together are the rows. A letter names a size, which must be the same wherever it
// stands; '1' is one, and '*' is any. An input with a single row serves for every row.
//
// Python's headers are not needed. `connect` is given the few functions of its stable interface
// that are used, so one build serves every version of Python.
#pragma once

#include "vectors.hpp"

template <class T> struct Matrix {
    T* data;
    i64 rows, columns, stride;
    T* operator[](i64 row) const { return data + row * stride; }
};

template <class T, char ROWS, char COLUMNS> struct Argument : Matrix<T> {};
template <class T, char ROWS = 'n', char COLUMNS = 'm'> using In = Argument<const T, ROWS, COLUMNS>;
template <class T, char ROWS = 'n', char COLUMNS = 'm'> using Out = Argument<T, ROWS, COLUMNS>;
template <class T> using PerRow = In<T, 'n', '1'>;
template <class T> using Scratch = Out<T, '1', '*'>;

// A kernel returns a count, or 0, or one of these.
enum Fault : i64 { BAD_SIZE = -1, BAD_INDEX = -2 };

namespace binding {

struct Buffer {  // Py_buffer
    void *data, *owner;
    intptr_t bytes, item_size;
    int read_only, ndim;
    char* format;
    intptr_t *shape, *strides, *suboffsets;
    void* internal;
};
constexpr int WRITABLE = 0x1, WITH_FORMAT = 0x4, C_CONTIGUOUS = 0x38;

// In the order of `_PYTHON` in library.py.
static struct Python {
    void* (*tuple_item)(void*, intptr_t);
    int (*get_buffer)(void*, Buffer*, int);
    void (*release_buffer)(Buffer*);
    double (*as_double)(void*);
    long long (*as_integer)(void*);
    void* (*from_integer)(long long);
    void* (*error_occurred)();
    void* (*set_error)(void*, const char*, ...);
    void* (*release_gil)();
    void (*restore_gil)(void*);
    void *type_error, *value_error, *index_error;
} python;

// The codes that a type may have, if the size is right too: `long` and `long double` vary.
template <class T> constexpr const char* FORMATS = "";
template <class T> constexpr const char* FORMATS<const T> = FORMATS<T>;
template <> inline constexpr const char* FORMATS<double> = "dg";
template <> inline constexpr const char* FORMATS<float> = "f";
template <> inline constexpr const char* FORMATS<i64> = "lq";
template <> inline constexpr const char* FORMATS<i32> = "il";
template <> inline constexpr const char* FORMATS<u32> = "IL";
template <> inline constexpr const char* FORMATS<bool> = "?";

static bool holds(const Buffer& b, const char* formats, intptr_t item_size) {
    return b.item_size == item_size && b.format[0] && !b.format[1] && strchr(formats, b.format[0]);
}

// Takes a call's arguments in turn. After a failure, Python's error is set and the rest are
// skipped.
class Call {
  public:
    bool failed = false;

    Call(const char* name, void* arguments) : name(name), arguments(arguments) {
        for (i64& size : sizes) size = -1;
    }
    ~Call() {
        while (held) python.release_buffer(&buffers[--held]);
    }

    void take(double& value) {
        if (void* item = next()) value = python.as_double(item);
        failed = python.error_occurred();
    }
    void take(i64& value) {
        if (void* item = next()) value = python.as_integer(item);
        failed = python.error_occurred();
    }
    template <class T, char ROWS, char COLUMNS> void take(Argument<T, ROWS, COLUMNS>& x) {
        x = {typed<T>(array(FORMATS<T>, sizeof(T), is_const((T*)nullptr), ROWS, COLUMNS))};
    }

    void* finish(i64 result) {
        if (result == BAD_SIZE) python.set_error(python.value_error, "%s: a size is wrong", name);
        if (result == BAD_INDEX)
            python.set_error(python.index_error, "%s: an index is out of range", name);
        return python.error_occurred() ? nullptr : python.from_integer(result);
    }

  private:
    const char* name;
    void* arguments;
    int taken = 0, held = 0;
    Buffer buffers[12];
    i64 sizes[26];

    static constexpr bool is_const(const void*) { return true; }
    static constexpr bool is_const(void*) { return false; }

    template <class T> static Matrix<T> typed(Matrix<char> x) {
        return {(T*)x.data, x.rows, x.columns, x.stride};
    }

    void* next() {
        void* item = failed ? nullptr : python.tuple_item(arguments, taken++);
        failed = !item;
        return item;
    }

    bool fits(char letter, i64 size) {
        if (letter == '*' || letter == '1') return letter == '*' || size == 1;
        i64& known = sizes[letter - 'a'];
        if (known < 0) known = size;
        return known == size;
    }

    Matrix<char> refuse(void* error, const char* fault) {
        python.set_error(error, "%s: argument %d %s", name, taken, fault);
        failed = true;
        return {};
    }

    Matrix<char> array(const char* formats, int item_size, bool input, char rows, char columns) {
        void* item = next();
        Buffer& b = buffers[held];
        const int flags = C_CONTIGUOUS | WITH_FORMAT | (input ? 0 : WRITABLE);
        if ((failed = failed || python.get_buffer(item, &b, flags))) return {};
        ++held;
        if (!holds(b, formats, item_size) || (b.bytes && uintptr_t(b.data) % item_size))
            return refuse(python.type_error, "has the wrong type, or is not aligned");
        i64 n = 1, m = b.ndim ? b.shape[b.ndim - 1] : 1;
        for (int axis = 0; axis < b.ndim - 1; ++axis) n *= b.shape[axis];
        if (!fits(columns, m)) return refuse(python.value_error, "has the wrong number of columns");
        if (fits(rows, n)) return {(char*)b.data, n, m, m};
        if (input && n == 1) return {(char*)b.data, sizes[rows - 'a'], m, 0};
        return refuse(python.value_error, "has the wrong number of rows");
    }
};

template <class Parameter> Parameter taken(Call& call) {
    Parameter value = {};
    call.take(value);
    return value;
}

template <class... Parameters> struct Run {
    i64 result = 0;
    Run(Call& call, i64 (*kernel)(Parameters...), Parameters... values) {
        if (call.failed) return;
        void* thread = python.release_gil();
        result = kernel(values...);
        python.restore_gil(thread);
    }
};

template <class... Parameters>
void* call(const char* name, i64 (*kernel)(Parameters...), void* arguments) {
    static_assert(sizeof...(Parameters) < 12);
    Call call(name, arguments);
    // Within braces, the arguments are taken from left to right.
    return call.finish(Run<Parameters...>{call, kernel, taken<Parameters>(call)...}.result);
}

template <class T> bool starts_with(void* arguments) {
    Buffer b;
    void* first = python.error_occurred() ? nullptr : python.tuple_item(arguments, 0);
    if (!first || python.get_buffer(first, &b, C_CONTIGUOUS | WITH_FORMAT)) return false;
    const bool found = holds(b, FORMATS<T>, sizeof(T));
    python.release_buffer(&b);
    return found;
}

}  // namespace binding

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

// Each makes a kernel a `PyCFunction`. The type of the first array chooses the template.
#define TRY(name, T)                                                                               \
    if (binding::starts_with<T>(arguments)) return binding::call(#name, name<T>, arguments);
#define KERNEL(name, tries)                                                                        \
    EXPORT void* fdrx_##name(void*, void* arguments) {                                             \
        tries if (!binding::python.error_occurred())                                               \
            binding::python.set_error(binding::python.type_error, #name ": no such type");         \
        return nullptr;                                                                            \
    }
#define FOR_FLOATS(name) KERNEL(name, TRY(name, double) TRY(name, float))
#define FOR_NUMBERS(name)                                                                          \
    KERNEL(name, TRY(name, double) TRY(name, float) TRY(name, i64) TRY(name, i32))
#define FOR_INTEGERS(name) KERNEL(name, TRY(name, i64))
