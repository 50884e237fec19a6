; What translated rules call. A context has these words: the place of a failure, the next free byte, the end
; of its chunk, the last chunk, the bytes taken, the depth of recursion, and whether Python has been asked.

@roots = global [ROOTS x i64] zeroinitializer
@visited = global [PLACES x i8] zeroinitializer
@python.ask = global ptr null
@python.gate = global ptr null
@memory = global ptr null

declare ptr @malloc(i64)
declare void @free(ptr)
declare i32 @memcmp(ptr, ptr, i64)
declare double @pow(double, double)

define internal i64 @allocate(ptr %context, i64 %wanted) alwaysinline nounwind {
  %padded = add i64 %wanted, 7
  %size = and i64 %padded, -8
  %next.at = getelementptr i64, ptr %context, i64 1
  %end.at = getelementptr i64, ptr %context, i64 2
  %next = load i64, ptr %next.at
  %end = load i64, ptr %end.at
  %room = sub i64 %end, %next
  %is.full = icmp ugt i64 %wanted, %room
  br i1 %is.full, label %full, label %fits, !prof !0
fits:
  %after = add i64 %next, %size
  store i64 %after, ptr %next.at
  ret i64 %next
full:
  %address = call i64 @allocate.chunk(ptr %context, i64 %wanted, i64 %size)
  ret i64 %address
}

; One call of a rule may take 256 MiB.
define internal i64 @allocate.chunk(ptr %context, i64 %wanted, i64 %size) noinline nounwind {
  %taken.at = getelementptr i64, ptr %context, i64 4
  %taken = load i64, ptr %taken.at
  %length = add i64 %size, 65536
  %total = add i64 %taken, %length
  %most = call i64 @llvm.umax.i64(i64 %total, i64 %wanted)
  %is.much = icmp ugt i64 %most, 268435456
  br i1 %is.much, label %fail, label %take
take:
  store i64 %total, ptr %taken.at
  %chunk = call ptr @malloc(i64 %length)
  %is.null = icmp eq ptr %chunk, null
  br i1 %is.null, label %fail, label %link
link:
  %last.at = getelementptr i64, ptr %context, i64 3
  %last = load ptr, ptr %last.at
  store ptr %last, ptr %chunk
  store ptr %chunk, ptr %last.at
  %start = ptrtoint ptr %chunk to i64
  %address = add i64 %start, 8
  %next = add i64 %address, %size
  %end = add i64 %start, %length
  %next.at = getelementptr i64, ptr %context, i64 1
  %end.at = getelementptr i64, ptr %context, i64 2
  store i64 %next, ptr %next.at
  store i64 %end, ptr %end.at
  ret i64 %address
fail:
  ret i64 0
}

; A question is the number of a site and the words of its arguments. The result is the answer's address, or 0.
define internal i64 @ask(ptr %context, ptr %question, i64 %count) nounwind {
  %ask = load ptr, ptr @python.ask
  %answer = call i64 %ask(ptr %context, ptr %question, ptr null)
  ret i64 %answer
}

; The memory is a hash table of 2^18 pointers, each to a question and its answer. Only Python writes to it.
define internal i64 @recall(ptr %context, ptr %question, i64 %count) alwaysinline nounwind {
entry:
  %memory = load ptr, ptr @memory, !invariant.load !6
  br label %hash
hash:
  %i = phi i64 [0, %entry], [%i.next, %hash]
  %key = phi i64 [0, %entry], [%key.next, %hash]
  %word.at = getelementptr i64, ptr %question, i64 %i
  %word = load i64, ptr %word.at
  %turned = call i64 @llvm.fshl.i64(i64 %key, i64 %key, i64 29)
  %mixed = xor i64 %turned, %word
  %key.next = mul i64 %mixed, -7046029254386353131
  %i.next = add i64 %i, 1
  %is.hashed = icmp eq i64 %i.next, %count
  br i1 %is.hashed, label %probe, label %hash
probe:
  %position = phi i64 [%key.next, %hash], [%position.next, %compare]
  %index = lshr i64 %position, 46
  %position.next = add i64 %position, 70368744177664
  %slot = getelementptr i64, ptr %memory, i64 %index
  %known = load atomic ptr, ptr %slot acquire, align 8
  %is.empty = icmp eq ptr %known, null
  br i1 %is.empty, label %miss, label %compare, !prof !0
compare:
  %j = phi i64 [0, %probe], [%j.next, %same]
  %mine.at = getelementptr i64, ptr %question, i64 %j
  %its.at = getelementptr i64, ptr %known, i64 %j
  %mine = load i64, ptr %mine.at
  %its = load i64, ptr %its.at
  %differs = icmp ne i64 %mine, %its
  br i1 %differs, label %probe, label %same, !prof !0
same:
  %j.next = add i64 %j, 1
  %is.found = icmp eq i64 %j.next, %count
  br i1 %is.found, label %hit, label %compare
hit:
  %answer.at = getelementptr i64, ptr %known, i64 %count
  %address = ptrtoint ptr %answer.at to i64
  ret i64 %address
miss:
  %ask = load ptr, ptr @python.ask
  %answer = call i64 %ask(ptr %context, ptr %question, ptr %slot)
  ret i64 %answer
}

!0 = !{!"branch_weights", i32 1, i32 100000}
!1 = !{!"memory"}
!3 = !{!13, !13, i64 0}
!4 = !{!14, !14, i64 0}
!5 = !{!15, !15, i64 0}
!6 = !{}
!13 = !{!"words", !1}
!14 = !{!"arrays", !1}
!15 = !{!"visited", !1}
; ---
; The result is -1, or else the place of a failure, and then the state is as it was.
define i64 @runINDEX(ptr %state, i64 %a, i64 %b, ptr %result) nounwind {
entry:
  %context = alloca [7 x i64]
  %arena = alloca [16384 x i8], align 16
  store [7 x i64] zeroinitializer, ptr %context
  %start = ptrtoint ptr %arena to i64
  %end = add i64 %start, 16384
  %next.at = getelementptr i64, ptr %context, i64 1
  %end.at = getelementptr i64, ptr %context, i64 2
  store i64 %start, ptr %next.at
  store i64 %end, ptr %end.at
  %room = call i64 @allocate(ptr %context, i64 SIZE)
  %before = inttoptr i64 %room to ptr
  call void @llvm.memcpy.p0.p0.i64(ptr %before, ptr %state, i64 SIZE, i1 false)
  %address = ptrtoint ptr %state to i64
  %status = call i64 @ruleINDEX(ptr %context, ptr %result, i64 %address, i64 %a, i64 %b)
  %order = call i32 @memcmp(ptr %before, ptr %state, i64 COMPARED)
  %has.changed = icmp ne i32 %order, 0
  %has.failed = icmp ne i64 %status, 0
  %is.bad = or i1 %has.changed, %has.failed
  br i1 %is.bad, label %restore, label %finish, !prof !0
restore:
  call void @llvm.memcpy.p0.p0.i64(ptr %state, ptr %before, i64 SIZE, i1 false)
  %place = load i64, ptr %context
  br label %finish
finish:
  %outcome = phi i64 [-1, %entry], [%place, %restore]
  %last.at = getelementptr i64, ptr %context, i64 3
  %last = load ptr, ptr %last.at
  br label %test
test:
  %chunk = phi ptr [%last, %finish], [%earlier, %release]
  %is.done = icmp eq ptr %chunk, null
  br i1 %is.done, label %done, label %release
release:
  %earlier = load ptr, ptr %chunk
  call void @free(ptr %chunk)
  br label %test
done:
  ret i64 %outcome
}

define i64 @enterINDEX(i64 %state.address, i64 %a, i64 %b, i64 %result.address) nounwind {
  %state = inttoptr i64 %state.address to ptr
  %result = inttoptr i64 %result.address to ptr
  %outcome = call i64 @runINDEX(ptr %state, i64 %a, i64 %b, ptr %result) noinline
  %has.failed = icmp ne i64 %outcome, -1
  br i1 %has.failed, label %python, label %done, !prof !0
done:
  ret i64 -1
python:
  %gate = load ptr, ptr @python.gate
  %status = call i64 %gate(i64 INDEX, i64 %outcome, ptr %state, i64 %a, i64 %b, ptr %result)
  ret i64 %status
}
; ---
; Long division, since the machine's libraries have none for such widths everywhere.
define internal iBITS @divideBITS(iBITS %a, iBITS %b) nounwind {
entry:
  %a.size = call iBITS @llvm.abs.iBITS(iBITS %a, i1 false)
  %b.size = call iBITS @llvm.abs.iBITS(iBITS %b, i1 false)
  %both = or iBITS %a.size, %b.size
  %is.narrow = icmp ult iBITS %both, 9223372036854775808
  br i1 %is.narrow, label %narrow, label %step
narrow:
  %a.word = trunc iBITS %a to i64
  %b.word = trunc iBITS %b to i64
  %word = sdiv i64 %a.word, %b.word
  %widened = sext i64 %word to iBITS
  ret iBITS %widened
step:
  %left = phi i64 [BITS, %entry], [%left.next, %step]
  %rest = phi iBITS [0, %entry], [%rest.next, %step]
  %digits = phi iBITS [%a.size, %entry], [%digits.next, %step]
  %more = call iBITS @llvm.fshl.iBITS(iBITS %rest, iBITS %digits, iBITS 1)
  %fits = icmp uge iBITS %more, %b.size
  %less = sub iBITS %more, %b.size
  %rest.next = select i1 %fits, iBITS %less, iBITS %more
  %shifted = shl iBITS %digits, 1
  %digit = zext i1 %fits to iBITS
  %digits.next = or iBITS %shifted, %digit
  %left.next = sub i64 %left, 1
  %is.done = icmp eq i64 %left.next, 0
  br i1 %is.done, label %done, label %step
done:
  %signs = xor iBITS %a, %b
  %is.negative = icmp slt iBITS %signs, 0
  %negated = sub iBITS 0, %digits.next
  %quotient = select i1 %is.negative, iBITS %negated, iBITS %digits.next
  ret iBITS %quotient
}
