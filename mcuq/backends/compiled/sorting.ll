; The machine code of sorting.py, which describes the method and fills in the two numbers marked with a dollar sign.
; Each loop runs at least once, so no row may be empty.

declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)

; Sort n values into `out`, which needs three spare places before it. False if they were given up.
define internal i1 @distribute(ptr %values, i64 %n, ptr %out, ptr %counts, ptr %keys) noinline {
entry:
  %first = load double, ptr %values
  br label %range

range:  ; the least and the greatest, and whether there is a NaN
  %r = phi i64 [0, %entry], [%r.next, %range]
  %least.old = phi double [%first, %entry], [%least, %range]
  %most.old = phi double [%first, %entry], [%most, %range]
  %numbers.old = phi i1 [true, %entry], [%numbers, %range]
  %r.at = getelementptr double, ptr %values, i64 %r
  %r.x = load double, ptr %r.at
  %is.less = fcmp olt double %least.old, %r.x
  %least = select i1 %is.less, double %least.old, double %r.x
  %is.more = fcmp ogt double %most.old, %r.x
  %most = select i1 %is.more, double %most.old, double %r.x
  %is.number = fcmp ord double %r.x, %r.x
  %numbers = and i1 %numbers.old, %is.number
  %r.next = add i64 %r, 1
  %r.more = icmp ult i64 %r.next, %n
  br i1 %r.more, label %range, label %scale

scale:  ; buckets to the unit. The greatest value is at the start of the last, so rounding cannot put it beyond
  %buckets = mul i64 %n, $buckets_per_value
  %last = sub i64 %buckets, 1
  %last.float = sitofp i64 %last to double
  %width = fsub double %most, %least
  %factor = fdiv double %last.float, %width
  %is.positive = fcmp ogt double %factor, 0.0
  %is.finite = fcmp olt double %factor, 0x7FF0000000000000
  %has.scale = and i1 %is.positive, %is.finite
  %suits = and i1 %has.scale, %numbers
  %bytes = mul i64 %buckets, 4
  call void @llvm.memset.p0.i64(ptr %counts, i8 0, i64 %bytes, i1 false)
  br i1 %suits, label %count, label %give.up

count:  ; the bucket of each value, and the values in each bucket
  %c = phi i64 [0, %scale], [%c.next, %count]
  %c.at = getelementptr double, ptr %values, i64 %c
  %c.x = load double, ptr %c.at
  %offset = fsub double %c.x, %least
  %place = fmul double %offset, %factor
  %c.key = fptosi double %place to i32
  %c.key.at = getelementptr i32, ptr %keys, i64 %c
  store i32 %c.key, ptr %c.key.at
  %c.bucket = getelementptr i32, ptr %counts, i32 %c.key
  %c.count = load i32, ptr %c.bucket
  %c.count.next = add i32 %c.count, 1
  store i32 %c.count.next, ptr %c.bucket
  %c.next = add i64 %c, 1
  %c.more = icmp ult i64 %c.next, %n
  br i1 %c.more, label %count, label %total

total:  ; each count gives way to the place where its bucket starts
  %t = phi i64 [0, %count], [%t.next, %total]
  %start = phi i32 [0, %count], [%start.next, %total]
  %t.bucket = getelementptr i32, ptr %counts, i64 %t
  %t.count = load i32, ptr %t.bucket
  store i32 %start, ptr %t.bucket
  %start.next = add i32 %start, %t.count
  %t.next = add i64 %t, 1
  %t.more = icmp ult i64 %t.next, %buckets
  br i1 %t.more, label %total, label %deal

deal:  ; each value goes to the next free place of its bucket
  %d = phi i64 [0, %total], [%d.next, %deal]
  %d.at = getelementptr double, ptr %values, i64 %d
  %d.x = load double, ptr %d.at
  %d.key.at = getelementptr i32, ptr %keys, i64 %d
  %d.key = load i32, ptr %d.key.at
  %d.bucket = getelementptr i32, ptr %counts, i32 %d.key
  %free = load i32, ptr %d.bucket
  %free.next = add i32 %free, 1
  store i32 %free.next, ptr %d.bucket
  %d.to = getelementptr double, ptr %out, i32 %free
  store double %d.x, ptr %d.to
  %d.next = add i64 %d, 1
  %d.more = icmp ult i64 %d.next, %n
  br i1 %d.more, label %deal, label %guard

guard:  ; no value moves past minus infinity
  %before = getelementptr double, ptr %out, i64 -3
  store double 0xFFF0000000000000, ptr %before
  %allowed = mul i64 %n, $moves_per_value
  br label %insert

insert:  ; The two greatest values so far are held back and exchanged without a branch, which would be mispredicted.
  %i = phi i64 [0, %guard], [%i.next, %settle]
  %top.old = phi double [0xFFF0000000000000, %guard], [%top, %settle]
  %second.old = phi double [0xFFF0000000000000, %guard], [%second, %settle]
  %moves.old = phi i64 [%allowed, %guard], [%moves, %settle]
  %i.at = getelementptr double, ptr %out, i64 %i
  %x = load double, ptr %i.at
  %over.top = fcmp ogt double %x, %top.old
  %top = select i1 %over.top, double %x, double %top.old
  %under.top = fcmp olt double %top.old, %x
  %rest = select i1 %under.top, double %top.old, double %x
  %over.second = fcmp ogt double %rest, %second.old
  %second = select i1 %over.second, double %rest, double %second.old
  %under.second = fcmp olt double %second.old, %rest
  %third = select i1 %under.second, double %second.old, double %rest
  %third.at = getelementptr double, ptr %i.at, i64 -2
  br label %compare

compare:
  %hole = phi ptr [%third.at, %insert], [%left.at, %move]
  %moves = phi i64 [%moves.old, %insert], [%moves.next, %move]
  %left.at = getelementptr double, ptr %hole, i64 -1
  %left = load double, ptr %left.at
  %is.misplaced = fcmp ogt double %left, %third
  br i1 %is.misplaced, label %move, label %settle

move:
  store double %left, ptr %hole
  %moves.next = sub i64 %moves, 1
  %may.move = icmp sgt i64 %moves.next, 0
  br i1 %may.move, label %compare, label %give.up

settle:
  store double %third, ptr %hole
  %i.next = add i64 %i, 1
  %i.more = icmp ult i64 %i.next, %n
  br i1 %i.more, label %insert, label %finish

finish:
  %second.at = getelementptr double, ptr %i.at, i64 -1
  store double %second, ptr %second.at
  store double %top, ptr %i.at
  ret i1 true

give.up:
  ret i1 false
}

; Sort n values, and copy the first `kept` of them to `to`. False, with nothing written, if that could not be done.
define internal i1 @lowest(ptr %values, i64 %n, i64 %kept, ptr %to, ptr %out, ptr %counts, ptr %keys) noinline {
entry:
  %are.enough = icmp uge i64 %n, %kept
  br i1 %are.enough, label %sort, label %give.up
sort:
  %is.sorted = call i1 @distribute(ptr %values, i64 %n, ptr %out, ptr %counts, ptr %keys)
  br i1 %is.sorted, label %copy, label %give.up
copy:
  %bytes = mul i64 %kept, 8
  call void @llvm.memcpy.p0.p0.i64(ptr %to, ptr %out, i64 %bytes, i1 false)
  ret i1 true
give.up:
  ret i1 false
}

; Sort each row in place. `stride` is in bytes, and `done` gets a flag for each row.
define internal void @sort(ptr %values, i64 %rows, i64 %stride, i64 %n, ptr %done, ptr %out, ptr %counts, ptr %keys) {
entry:
  br label %each.row
each.row:
  %r = phi i64 [0, %entry], [%r.next, %each.row]
  %offset = mul i64 %r, %stride
  %row = getelementptr i8, ptr %values, i64 %offset
  %is.done = call i1 @lowest(ptr %row, i64 %n, i64 %n, ptr %row, ptr %out, ptr %counts, ptr %keys)
  %flag = zext i1 %is.done to i8
  %done.at = getelementptr i8, ptr %done, i64 %r
  store i8 %flag, ptr %done.at
  %r.next = add i64 %r, 1
  %r.more = icmp ult i64 %r.next, %rows
  br i1 %r.more, label %each.row, label %finish
finish:
  ret void
}

; The ends of each row, as `Sorter.ends` gives them.
define internal void @ends(ptr %values, i64 %rows, i64 %stride, i64 %n, ptr %done, ptr %out, ptr %counts, ptr %keys,
                  ptr %cuts, i64 %kept, ptr %ends, ptr %lows, ptr %highs) {
entry:
  br label %each.row
each.row:
  %r = phi i64 [0, %entry], [%r.next, %sort]
  %offset = mul i64 %r, %stride
  %row = getelementptr i8, ptr %values, i64 %offset
  %low.at = getelementptr [2 x double], ptr %cuts, i64 %r, i64 0
  %low = load double, ptr %low.at
  %high.at = getelementptr [2 x double], ptr %cuts, i64 %r, i64 1
  %high = load double, ptr %high.at
  %high.negated = fneg double %high
  br label %pick

pick:  ; Every value is written to both lists, but a list grows only by one that lies beyond its cut. So nothing branches.
  %i = phi i64 [0, %each.row], [%i.next, %pick]
  %below.old = phi i64 [0, %each.row], [%below, %pick]
  %above.old = phi i64 [0, %each.row], [%above, %pick]
  %at = getelementptr double, ptr %row, i64 %i
  %x = load double, ptr %at
  %lows.at = getelementptr double, ptr %lows, i64 %below.old
  store double %x, ptr %lows.at
  %is.low = fcmp ole double %x, %low
  %low.step = zext i1 %is.low to i64
  %below = add i64 %below.old, %low.step
  %negated = fneg double %x
  %highs.at = getelementptr double, ptr %highs, i64 %above.old
  store double %negated, ptr %highs.at
  %is.high = fcmp ole double %negated, %high.negated
  %high.step = zext i1 %is.high to i64
  %above = add i64 %above.old, %high.step
  %i.next = add i64 %i, 1
  %i.more = icmp ult i64 %i.next, %n
  br i1 %i.more, label %pick, label %sort

sort:
  %both = mul i64 %kept, 2
  %first = mul i64 %r, %both
  %low.end = getelementptr double, ptr %ends, i64 %first
  %high.end = getelementptr double, ptr %low.end, i64 %kept
  %has.low = call i1 @lowest(ptr %lows, i64 %below, i64 %kept, ptr %low.end, ptr %out, ptr %counts, ptr %keys)
  %has.high = call i1 @lowest(ptr %highs, i64 %above, i64 %kept, ptr %high.end, ptr %out, ptr %counts, ptr %keys)
  %is.done = and i1 %has.low, %has.high
  %flag = zext i1 %is.done to i8
  %done.at = getelementptr i8, ptr %done, i64 %r
  store i8 %flag, ptr %done.at
  %r.next = add i64 %r, 1
  %r.more = icmp ult i64 %r.next, %rows
  br i1 %r.more, label %each.row, label %finish
finish:
  ret void
}

; The ends if there are cuts, and else the whole rows.
define void @mcuq_sorting(ptr %values, i64 %rows, i64 %stride, i64 %n, ptr %done, ptr %out, ptr %counts, ptr %keys,
                          ptr %cuts, i64 %kept, ptr %ends, ptr %lows, ptr %highs) {
entry:
  %has.cuts = icmp ne ptr %cuts, null
  br i1 %has.cuts, label %select, label %whole
select:
  call void @ends(ptr %values, i64 %rows, i64 %stride, i64 %n, ptr %done, ptr %out, ptr %counts, ptr %keys,
                  ptr %cuts, i64 %kept, ptr %ends, ptr %lows, ptr %highs)
  ret void
whole:
  call void @sort(ptr %values, i64 %rows, i64 %stride, i64 %n, ptr %done, ptr %out, ptr %counts, ptr %keys)
  ret void
}
