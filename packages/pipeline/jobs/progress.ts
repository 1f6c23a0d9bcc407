// What a task counts as it works.

/** What the limits count. */
export interface Usage {
  entries: number;
  bytes: number;
}

export interface Progress extends Usage {
  /** Bytes that were decoded, but belong to no entry that was wanted. */
  discarded?: number | undefined;
  /** How far the source has been read. It gives the percentage where the totals are unknown. */
  position: number;
  inner?: InnerProgress | undefined;
}

/** What a task has found inside inner archives. */
export interface InnerProgress extends Usage {
  /** What it decoded of them and did not keep. Earlier releases did not count that. */
  discardedEntries?: number;
  discardedBytes?: number;
  /** How many inner archives it has left to jobs of their own, and the least that those are known to hold. */
  deferred: number;
  dueEntries: number;
  dueBytes: number;
}

export const NO_USAGE: Usage = { entries: 0, bytes: 0 };
export const NO_WORK: Progress = { ...NO_USAGE, position: 0 };
export const NO_INNER = {
  ...NO_USAGE,
  discardedEntries: 0,
  discardedBytes: 0,
  deferred: 0,
  dueEntries: 0,
  dueBytes: 0,
};

export const addUsage = (...parts: Usage[]): Usage =>
  parts.reduce((sum, part) => ({ entries: sum.entries + part.entries, bytes: sum.bytes + part.bytes }), NO_USAGE);

/** Joins two counts field by field. */
export function joinProgress(one: Progress, other: Progress, join: (a: number, b: number) => number): Progress {
  const joined: Progress = {
    entries: join(one.entries, other.entries),
    bytes: join(one.bytes, other.bytes),
    position: join(one.position, other.position),
  };
  if (one.discarded || other.discarded) joined.discarded = join(one.discarded ?? 0, other.discarded ?? 0);
  if (!one.inner && !other.inner) return joined;
  const inner = { ...NO_INNER };
  for (const field of Object.keys(inner) as (keyof InnerProgress)[]) {
    inner[field] = join(one.inner?.[field] ?? 0, other.inner?.[field] ?? 0);
  }
  return { ...joined, inner };
}

export function sumProgress(tasks: readonly Progress[]): Progress {
  const add = (a: number, b: number): number => a + b;
  return tasks.reduce((sum, task) => joinProgress(sum, task, add), { ...NO_WORK });
}
