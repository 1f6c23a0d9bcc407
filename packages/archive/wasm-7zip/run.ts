import { discard } from '../core/discards.js';
import { type ArchiveError, damaged, mismatch, unsupported, wrongPassword } from '../core/errors.js';
import type { ReadContext } from '../core/format.js';
import { overLimit } from '../core/limits.js';
import { type Image, type Mark, SLOT_BYTES } from './protocol.js';
import { Thread } from './thread.js';

/** What a decoder needs beside its dictionary. */
const WORKING_BYTES = 128 << 20;

interface RunOptions {
  /** 7-Zip's name for the format. */
  type: string;
  image?: Image | undefined;
  password?: string | undefined;
  /** Reads of the first file give no bytes until this many have been passed over. */
  skipBytes?: number;
  /** Up to `most` bytes at an offset; none at the end. It is called only during `read`. */
  input(offset: number, most: number): Promise<Uint8Array>;
  context: Pick<ReadContext, 'limits' | 'signal' | 'onDiscarded'>;
}

/** One call of 7-Zip, which decodes files that are named 0, 1, 2 and so on, in that order. */
export class Run {
  private bytes: Uint8Array = new Uint8Array();
  /** What is left of the current batch, in reverse order. */
  private marks: Mark[] = [];
  private outOfMemory = false;
  /** An abort, or a failure of the input, which later reads throw again instead of reporting damage. */
  private interruption: { error: unknown } | undefined;

  static async start(options: RunOptions): Promise<Run> {
    const { type, image, password, skipBytes = 0, context } = options;
    const maxMemoryBytes = context.limits.maxDictionaryBytes + WORKING_BYTES;
    return new Run(await Thread.start({ type, image, password, maxMemoryBytes, skipBytes }), options);
  }

  private constructor(
    private thread: Thread | undefined,
    private readonly options: RunOptions,
  ) {}

  /** True once there is nothing more to read. */
  get isOver(): boolean {
    return !this.thread && this.marks.length === 0;
  }

  /** A file's next bytes: none while earlier files are passed over, and undefined once 7-Zip has found it sound. */
  async read(unit: number): Promise<Uint8Array | undefined> {
    if (this.interruption) throw this.interruption.error;
    const { type, context } = this.options;
    for (;;) {
      const mark = this.marks.at(-1);
      if (!mark && this.thread) await this.receive(this.thread);
      else if (!mark || mark.unit > unit) throw faultError(type, this.outOfMemory ? 'No memory' : 'No verdict');
      else if ('length' in mark) {
        const bytes = this.bytes.subarray(0, mark.length);
        this.bytes = this.bytes.subarray(mark.length);
        this.marks.pop();
        discard(context, (mark.skipped ?? 0) + (mark.unit === unit ? 0 : mark.length));
        return mark.unit === unit ? bytes : new Uint8Array();
      } else {
        this.marks.pop();
        if (mark.unit < unit) continue;
        if (mark.fault === undefined) return undefined;
        throw faultError(type, mark.fault);
      }
    }
  }

  /** After the last file: waits for 7-Zip to end, so that its thread can be used again. */
  async finish(): Promise<void> {
    while (this.thread) await this.receive(this.thread);
    this.marks = [];
  }

  async close(): Promise<void> {
    await this.release(false);
  }

  private async receive(thread: Thread): Promise<void> {
    try {
      const report = await thread.receive(this.options.context.signal);
      if (report.kind === 'need') thread.answer(report.slot, await this.options.input(report.offset, SLOT_BYTES));
      else if (report.kind === 'batch') [this.bytes, this.marks] = [report.bytes, report.marks.reverse()];
      else {
        this.outOfMemory = report.outOfMemory;
        await this.release(!report.isTooLargeToKeep);
      }
    } catch (error) {
      this.interruption = { error };
      await this.close();
      throw error;
    }
  }

  private async release(reusable: boolean): Promise<void> {
    const { thread } = this;
    this.thread = undefined;
    await thread?.release(reusable);
  }
}

function faultError(type: string, fault: string): ArchiveError {
  if (fault === 'Wrong password') return wrongPassword(true);
  if (fault.startsWith('CRC Failed')) return mismatch(type, 'the checksum differs');
  if (/memory/i.test(fault)) return overLimit('needs too much memory to decode', 'maxDictionaryBytes');
  if (fault.startsWith('Unsupported')) return unsupported(`this variant of ${type} compression`);
  return damaged(type, 'it cannot be decoded');
}
