// How a function uses memory. NODE_OPTIONS allows neither of the V8 flags that size the heap. They can be set at run time,
// because V8 reads them at each collection.
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** With many entries, Node 24 would grow the young heap past 100 MiB and gain no speed by it. Node 20 stops at 48. */
export function keepYoungHeapSmall(): void {
  if (Number.parseInt(process.versions.node, 10) > 20) setFlagsFromString('--semi-space-growth-factor=1');
}

/**
 * Each request through the SDK leaves garbage that outlives the young heap, and pruning makes a request for each file.
 * V8 would let that garbage pile up to four times what the heap holds.
 */
export function keepOldHeapSmall(): void {
  setFlagsFromString('--heap-growing-percent=50');
}

const MiB = 2 ** 20;
/** About what a function's heap holds before it has any work, and how far it may grow between two full collections. */
const HEAP = { idleBytes: 16 * MiB, roomBytes: 40 * MiB };
/** A list this long is mostly that of a solid block. Its decoder needs memory too, so the heap gets half the room. */
const SOLID_LIST_BYTES = 32 * MiB;
/** Just under the most that glibc will raise its threshold to. */
const LARGEST_KEPT_BYTES = 31 * MiB;

/** A heap this large, before a task has begun, holds what is left of a long list. */
const CLUTTERED_BYTES = 80 * MiB;

let isRoomLeft = false;
let collect: (() => void) | undefined;

/**
 * Lets the heap grow further between collections. Buffers count against its limit but do not raise it, which would cost
 * a full collection for every 24 MiB. With more room, an archive of a million small entries needs 300 MiB.
 */
export function leaveRoomForBuffers(): void {
  isRoomLeft = true;
  expectToHold(0);
}

/**
 * Called before a task reads its list. V8 takes the room as a share of what the heap holds, so the share must shrink
 * for a long list. And it would keep the list of the task before until that room is used up.
 */
export function expectToHold(bytes: number): void {
  if (!isRoomLeft) return;
  const roomBytes = bytes < SOLID_LIST_BYTES ? HEAP.roomBytes : HEAP.roomBytes / 2;
  setFlagsFromString(`--heap-growing-percent=${Math.ceil((100 * roomBytes) / (HEAP.idleBytes + bytes))}`);
  if (getHeapStatistics().total_heap_size < CLUTTERED_BYTES) return;
  setFlagsFromString('--expose-gc');
  collect ??= runInNewContext('gc') as () => void;
  collect();
}

/**
 * glibc gives the memory of a large buffer back to the kernel, and a new buffer then takes a page fault for each 4 KiB.
 * Once it has freed a larger block, it keeps up to twice that size for reuse: see M_MMAP_THRESHOLD in mallopt(3). This
 * block is never touched, so it takes no memory, and the first collection frees it.
 */
export function reuseFreedBuffers(): void {
  Buffer.allocUnsafeSlow(LARGEST_KEPT_BYTES);
}
