; What stands in for Numba's run time in a user's rules. See bump_allocator.py.
;
; A MemInfo has Numba's layout: references, destructor, its argument, data, size, allocator. Here the size is
; the room that it has, and the last word chains those that have a destructor.
; A Region is: the next free byte, the end, the last chunk from the heap, its size, the head of that chain.
; A chunk may have 1 GiB at most. Numba turns a null pointer into a MemoryError.

%MemInfo = type { i64, ptr, ptr, ptr, i64, ptr }
%Region = type { ptr, ptr, ptr, i64, ptr }
@sparring_region_key = external global i8
declare ptr @sparring_thread_get(ptr) nounwind willreturn memory(none)
declare i32 @sparring_thread_set(ptr, ptr) nounwind
declare ptr @malloc(i64)
declare void @free(ptr)
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
declare i64 @llvm.umax.i64(i64, i64)

define ptr @new_chunk(ptr %region, i64 %bytes) noinline cold {
  %end = getelementptr %Region, ptr %region, i32 0, i32 1
  %last = getelementptr %Region, ptr %region, i32 0, i32 2
  %last_size = getelementptr %Region, ptr %region, i32 0, i32 3
  %before = load i64, ptr %last_size
  %twice = shl i64 %before, 1
  %needed = add i64 %bytes, 16
  %size = call i64 @llvm.umax.i64(i64 %twice, i64 %needed)
  %is_sane = icmp ule i64 %size, 1073741824
  br i1 %is_sane, label %ask, label %fail
ask:
  %chunk = call ptr @malloc(i64 %size)
  %failed = icmp eq ptr %chunk, null
  br i1 %failed, label %fail, label %use
use:
  %previous = load ptr, ptr %last
  store ptr %previous, ptr %chunk
  store ptr %chunk, ptr %last
  store i64 %size, ptr %last_size
  %chunk_end = getelementptr i8, ptr %chunk, i64 %size
  store ptr %chunk_end, ptr %end
  %next = getelementptr i8, ptr %chunk, i64 %needed
  store ptr %next, ptr %region
  %memory = getelementptr i8, ptr %chunk, i64 16
  ret ptr %memory
fail:
  ret ptr null
}

define noalias ptr @take(i64 %wanted) {
  %region = call ptr @sparring_thread_get(ptr @sparring_region_key)
  %padded = add i64 %wanted, 15
  %bytes = and i64 %padded, -16
  %memory = load ptr, ptr %region
  %next = getelementptr i8, ptr %memory, i64 %bytes
  %end_place = getelementptr %Region, ptr %region, i32 0, i32 1
  %end = load ptr, ptr %end_place
  %fits = icmp ule ptr %next, %end
  br i1 %fits, label %bump, label %grow
bump:
  store ptr %next, ptr %region
  ret ptr %memory
grow:
  %fresh = call ptr @new_chunk(ptr %region, i64 %bytes)
  ret ptr %fresh
}

define ptr @new_info(i64 %room, i64 %alignment) alwaysinline {
  %padded = add i64 %room, %alignment
  %bytes = add i64 %padded, 48
  %info = call ptr @take(i64 %bytes)
  %failed = icmp eq ptr %info, null
  br i1 %failed, label %done, label %fill
fill:
  %after = getelementptr i8, ptr %info, i64 48
  %address = ptrtoint ptr %after to i64
  %negative = sub i64 0, %address
  %low_bits = sub i64 %alignment, 1
  %gap = and i64 %negative, %low_bits
  %data = getelementptr i8, ptr %after, i64 %gap
  %data_place = getelementptr %MemInfo, ptr %info, i32 0, i32 3
  store ptr %data, ptr %data_place
  %room_place = getelementptr %MemInfo, ptr %info, i32 0, i32 4
  store i64 %room, ptr %room_place
  br label %done
done:
  ret ptr %info
}

define void @NRT_incref(ptr %info) alwaysinline { ret void }
define void @NRT_decref(ptr %info) alwaysinline { ret void }
define void @NRT_MemInfo_varsize_free(ptr %info, ptr %data) alwaysinline { ret void }

define ptr @NRT_MemInfo_alloc(i64 %bytes) {
  %info = call ptr @new_info(i64 %bytes, i64 1)
  ret ptr %info
}

define ptr @NRT_MemInfo_alloc_aligned(i64 %bytes, i32 %alignment) {
  %wide = zext i32 %alignment to i64
  %info = call ptr @new_info(i64 %bytes, i64 %wide)
  ret ptr %info
}

define ptr @NRT_MemInfo_new_varsize(i64 %bytes) {
  %room = call i64 @llvm.umax.i64(i64 %bytes, i64 208)
  %info = call ptr @new_info(i64 %room, i64 1)
  ret ptr %info
}

; Such a destructor only counts references down.
define ptr @NRT_MemInfo_new_varsize_dtor(i64 %bytes, ptr %destructor) {
  %info = call ptr @NRT_MemInfo_new_varsize(i64 %bytes)
  ret ptr %info
}

; Such a one frees what a dict has taken from the heap.
define ptr @NRT_MemInfo_alloc_dtor(i64 %bytes, ptr %destructor) {
  %info = call ptr @new_info(i64 %bytes, i64 1)
  %failed = icmp eq ptr %info, null
  br i1 %failed, label %done, label %chain
chain:
  %region = call ptr @sparring_thread_get(ptr @sparring_region_key)
  %head = getelementptr %Region, ptr %region, i32 0, i32 4
  %earlier = load ptr, ptr %head
  %link = getelementptr %MemInfo, ptr %info, i32 0, i32 5
  store ptr %earlier, ptr %link
  store ptr %info, ptr %head
  %place = getelementptr %MemInfo, ptr %info, i32 0, i32 1
  store ptr %destructor, ptr %place
  br label %done
done:
  ret ptr %info
}

define ptr @NRT_MemInfo_varsize_alloc(ptr %info, i64 %bytes) {
  %data = call ptr @take(i64 %bytes)
  %data_place = getelementptr %MemInfo, ptr %info, i32 0, i32 3
  store ptr %data, ptr %data_place
  %room_place = getelementptr %MemInfo, ptr %info, i32 0, i32 4
  store i64 %bytes, ptr %room_place
  ret ptr %data
}

define ptr @move(ptr %info, ptr %old, i64 %room, i64 %bytes) noinline {
  %twice = shl i64 %bytes, 1
  %data = call ptr @NRT_MemInfo_varsize_alloc(ptr %info, i64 %twice)
  %failed = icmp eq ptr %data, null
  br i1 %failed, label %done, label %copy
copy:
  call void @llvm.memcpy.p0.p0.i64(ptr %data, ptr %old, i64 %room, i1 false)
  br label %done
done:
  ret ptr %data
}

define ptr @NRT_MemInfo_varsize_realloc(ptr %info, i64 %bytes) alwaysinline {
  %data_place = getelementptr %MemInfo, ptr %info, i32 0, i32 3
  %data = load ptr, ptr %data_place
  %room_place = getelementptr %MemInfo, ptr %info, i32 0, i32 4
  %room = load i64, ptr %room_place
  %fits = icmp ule i64 %bytes, %room
  br i1 %fits, label %stay, label %grow
stay:
  ret ptr %data
grow:
  %moved = call ptr @move(ptr %info, ptr %data, i64 %room, i64 %bytes)
  ret ptr %moved
}

define void @release(ptr %region) {
start:
  %head = getelementptr %Region, ptr %region, i32 0, i32 4
  %first = load ptr, ptr %head
  br label %infos
infos:
  %info = phi ptr [%first, %start], [%earlier, %destroy]
  %no_more = icmp eq ptr %info, null
  br i1 %no_more, label %chunks_start, label %destroy
destroy:
  %destructor_place = getelementptr %MemInfo, ptr %info, i32 0, i32 1
  %destructor = load ptr, ptr %destructor_place
  %data_place = getelementptr %MemInfo, ptr %info, i32 0, i32 3
  %data = load ptr, ptr %data_place
  call void %destructor(ptr %data, i64 0, ptr null)
  %link = getelementptr %MemInfo, ptr %info, i32 0, i32 5
  %earlier = load ptr, ptr %link
  br label %infos
chunks_start:
  %last_place = getelementptr %Region, ptr %region, i32 0, i32 2
  %last = load ptr, ptr %last_place
  br label %chunks
chunks:
  %chunk = phi ptr [%last, %chunks_start], [%previous, %give_back]
  %none_left = icmp eq ptr %chunk, null
  br i1 %none_left, label %done, label %give_back
give_back:
  %previous = load ptr, ptr %chunk
  call void @free(ptr %chunk)
  br label %chunks
done:
  ret void
}

declare void @NRT_Free(ptr)
declare ptr @PyUnicode_FromString(ptr)
@marks = constant [9 x i8] c"????????\00"

; A sequence with something for each value of an exception.
define ptr @without_values(ptr %values) {
  call void @NRT_Free(ptr %values)
  %sequence = call ptr @PyUnicode_FromString(ptr @marks)
  ret ptr %sequence
}
