; What kernels and rules find in Python's process, and must bring along to WebAssembly.

; A rule frees its memory in the reverse order, so a stack serves.
@heap = global [33554432 x i8] zeroinitializer, align 16
@heap.used = global i64 0

define ptr @malloc(i64 %wanted) {
  %used = load i64, ptr @heap.used
  %after = add i64 %used, %wanted
  %fits = icmp ule i64 %after, 33554432
  %next = select i1 %fits, i64 %after, i64 %used
  store i64 %next, ptr @heap.used
  %chunk = getelementptr i8, ptr @heap, i64 %used
  %result = select i1 %fits, ptr %chunk, ptr null
  ret ptr %result
}

define void @free(ptr %chunk) nobuiltin {
  %address = ptrtoint ptr %chunk to i64
  %start = ptrtoint ptr @heap to i64
  %used = sub i64 %address, %start
  store i64 %used, ptr @heap.used
  ret void
}

; The built-in rules make only small arrays that end with the call. So these go round a ring, and none is freed.
@ring = global [1114112 x i8] zeroinitializer, align 64
@ring.used = global i64 0

define ptr @NRT_MemInfo_alloc_aligned(i64 %size, i32 %alignment) {
  %used = load i64, ptr @ring.used
  %end = add i64 %used, %size
  %padded = add i64 %end, 63
  %next = and i64 %padded, 1048512
  store i64 %next, ptr @ring.used
  %array = getelementptr i8, ptr @ring, i64 %used
  %fits = icmp ule i64 %size, 65536
  %result = select i1 %fits, ptr %array, ptr null
  ret ptr %result
}

define ptr @NRT_MemInfo_data_fast(ptr %array) alwaysinline {
  ret ptr %array
}

define void @NRT_incref(ptr %array) alwaysinline {
  ret void
}

define void @NRT_decref(ptr %array) alwaysinline {
  ret void
}

; Numba reshapes only contiguous arrays, and ours are in C's order.
define i32 @numba_attempt_nocopy_reshape(i64 %old.count, ptr %old.shape, ptr %old.strides, i64 %count, ptr %shape,
                                         ptr %strides, i64 %itemsize, i32 %is.fortran) alwaysinline {
entry:
  br label %axis
axis:
  %left = phi i64 [%count, %entry], [%index, %axis]
  %stride = phi i64 [%itemsize, %entry], [%wider, %axis]
  %index = sub i64 %left, 1
  %stride.at = getelementptr i64, ptr %strides, i64 %index
  store i64 %stride, ptr %stride.at
  %length.at = getelementptr i64, ptr %shape, i64 %index
  %length = load i64, ptr %length.at
  %wider = mul i64 %stride, %length
  %is.done = icmp sle i64 %index, 0
  br i1 %is.done, label %done, label %axis
done:
  %is.possible = xor i32 %is.fortran, 1
  ret i32 %is.possible
}

define <4 x i32> @dot_of_shorts(<8 x i16> %left, <8 x i16> %right) alwaysinline {
  %sums = call <4 x i32> @llvm.wasm.dot(<8 x i16> %left, <8 x i16> %right)
  ret <4 x i32> %sums
}
