import { ArchiveError } from '../../../archive/index.js';
import { isLaterSegment, type PlannedEntry } from '../../jobs/entries.js';
import { LineBuffer } from '../../jobs/scratch.js';
import { type Sizes, taskCountFor } from './sizes.js';

/** A job gets more tasks than spread its work only if their lists would be too long, and then up to this many more. */
const MOST_EXTRA_TASKS = 400;
const LIST = { entries: 40_000, characters: 24 * 2 ** 20 };
/** A task that starts inside a piece decodes the piece's start again, which is worth it only past this much excess. */
const MOST_EXCESS = 1.25;

interface Row {
  line: string;
  weight: number;
  /** The lowest index that this row or a later one logs. */
  start: number;
  block: number | undefined;
  piece: number | undefined;
}

export interface CutOptions {
  sizes: Sizes;
  countHint: number;
  /** Bytes that the entries are known to hold. */
  leastBytes: number;
  /** Whether all entries go to one task. */
  single: boolean;
  write(task: number, list: LineBuffer): Promise<void>;
}

export class DirectoryTooLarge extends ArchiveError {
  constructor() {
    super(
      'limit_exceeded',
      "The archive's directory is too large for one job. Ask the sender for several smaller archives.",
    );
  }
}

/** Cuts a directory into tasks of neighbouring entries and even weight, as it streams past. */
export class TaskCutter {
  /** For each task, the lowest index that an entry which it logs can have. */
  readonly taskStarts: number[] = [];

  /** The first entries are held back until there are enough of them to estimate the whole archive's weight. */
  private sample: { rows: Row[]; characters: number } | undefined = { rows: [], characters: 0 };
  private taskWeight = 0;
  private tasks = 0;
  private list = new LineBuffer();
  private last: Row | undefined;
  private weight = 0;
  private weightOwed = 0;

  constructor(private readonly options: CutOptions) {}

  /**
   * `piece` says in which piece of a compressed stream the entry starts. Gives a promise only when a list must be
   * written, since awaiting each of millions of entries would be slow.
   */
  add(entry: PlannedEntry, piece?: number): Promise<void> | undefined {
    const start = entry.index + Number(isLaterSegment(entry));
    const row = { line: JSON.stringify(entry), weight: this.weigh(entry, piece), start, block: entry.block, piece };
    const { sample } = this;
    if (!sample) return this.place(row);
    sample.rows.push(row);
    sample.characters += row.line.length;
    if (!isListFull(sample.rows.length, sample.characters)) return undefined;
    return this.placeSample(sample.rows, Math.max(1, this.options.countHint / sample.rows.length));
  }

  /** Writes the last task, and gives their number. */
  async end(): Promise<number> {
    if (this.sample) await this.placeSample(this.sample.rows, 1);
    await this.cut();
    return this.tasks;
  }

  private weigh(entry: PlannedEntry, piece: number | undefined): number {
    const { excluded, type, segment, extent, size = 0, compressedSize = 0 } = entry;
    // In a compressed stream, an excluded entry is still decoded.
    if (excluded || type === 'directory') return 1 + (piece === undefined ? 0 : size / 4);
    const bytes = segment && extent ? extent.length : Math.max(size, compressedSize);
    return this.options.sizes.entry + (type === 'hardlink' || entry.inPlace ? 0 : bytes);
  }

  private async placeSample(rows: Row[], scale: number): Promise<void> {
    const { sizes, leastBytes } = this.options;
    const estimate = rows.reduce((sum, { weight }) => sum + weight, 0) * scale;
    // The sample says nothing of a huge entry that comes after it.
    const total = isListFull(rows.length, this.sample?.characters ?? 0) ? Math.max(estimate, leastBytes) : estimate;
    const count = taskCountFor(total, sizes);
    this.sample = undefined;
    this.taskWeight = total / count;
    this.weightOwed = this.taskWeight;
    for (const row of rows) {
      const writing = this.place(row);
      if (writing) await writing;
    }
  }

  private place(row: Row): Promise<void> | undefined {
    if (!this.shouldCutBefore(row)) return void this.push(row);
    // If this task is too heavy or too light, the next makes up for it, so that the differences do not add up.
    const { taskWeight } = this;
    this.weightOwed = taskWeight + Math.max(-taskWeight / 2, Math.min(taskWeight / 2, this.weightOwed - this.weight));
    const writing = this.cut();
    this.push(row);
    return writing;
  }

  private shouldCutBefore({ block, piece, weight }: Row): boolean {
    const { lines, characters } = this.list;
    if (lines === 0 || this.options.single) return false;
    // Cutting a solid block means decoding its start twice, which is worth it only to bound memory.
    if (block !== undefined && block === this.last?.block) return characters >= 2 * LIST.characters;
    if (isListFull(lines, characters)) return true;
    const allowed = this.weightOwed * (piece !== undefined && piece === this.last?.piece ? MOST_EXCESS : 1);
    return this.tasks + 1 < this.options.sizes.balancedTasks && this.weight + weight / 2 > allowed;
  }

  private push(row: Row): void {
    if (this.list.lines === 0) this.taskStarts.push(row.start);
    this.list.add(row.line);
    this.weight += row.weight;
    this.last = row;
    if (this.list.characters > 4 * LIST.characters) throw new DirectoryTooLarge();
  }

  private cut(): Promise<void> {
    if (this.tasks === this.options.sizes.balancedTasks + MOST_EXTRA_TASKS) throw new DirectoryTooLarge();
    const { list } = this;
    this.list = new LineBuffer();
    this.weight = 0;
    return this.options.write(this.tasks++, list);
  }
}

function isListFull(entries: number, characters: number): boolean {
  return entries >= LIST.entries || characters >= LIST.characters;
}
