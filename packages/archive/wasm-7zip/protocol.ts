// What the main thread and the 7-Zip worker share. 7-Zip blocks its thread, so answers go through shared memory.

export const SLOT_BYTES = 1 << 20;
/** Blocks of input that the worker keeps. BCJ2 reads four streams side by side. */
export const SLOTS = 6;
/** Batches of output that the worker may send before it waits for the reader. */
export const BATCHES_AHEAD = 4;

/** Places in the control array. */
export const ANSWER = 0;
export const CREDIT = 1;
/** The value at `ANSWER` until the main thread puts there how many bytes it wrote into the slot. */
export const UNANSWERED = -1;

export interface Setup {
  module: WebAssembly.Module;
  control: Int32Array;
  slots: Uint8Array;
}

/** A file for 7-Zip to open: headers that we wrote, between ranges of the input. */
export interface Image {
  headers: Uint8Array;
  /** Where each segment begins in the file, and last the file's size. */
  starts: number[];
  /** Where each segment lies in the input, or, counting down from -1, in `headers`. */
  origins: number[];
}

export interface Job {
  /** 7-Zip's name for the format. */
  type: string;
  /** Without one, the input is read as a stream. */
  image: Image | undefined;
  password: string | undefined;
  maxMemoryBytes: number;
  /** This much of the first unit is decoded but not sent, since each batch is garbage for the main thread. */
  skipBytes: number;
}

/**
 * Part of a batch: some of a unit's bytes, or the unit's end, with 7-Zip's error message if it failed.
 * `skipped` counts bytes that were decoded and left out.
 */
export type Mark = { unit: number; length: number; skipped?: number } | { unit: number; fault: string | undefined };

export type Report =
  | { kind: 'need'; offset: number; slot: number }
  | { kind: 'batch'; bytes: Uint8Array; marks: Mark[] }
  | { kind: 'exit'; outOfMemory: boolean; isTooLargeToKeep: boolean };
