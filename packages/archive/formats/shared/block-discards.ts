import { type DiscardListener, discard } from '../../core/discards.js';
import type { Notes } from './driver.js';

/**
 * Passes a driver's discards on to the caller. After a checkpoint a solid block is decoded again from its start, and
 * those bytes were given or counted the first time, so they are left out.
 */
export class BlockDiscards {
  private replayBytes: number;
  private isInBlock = false;

  constructor(
    private readonly listener: DiscardListener,
    private readonly notes: Notes,
  ) {
    this.replayBytes = notes.blockBytes ?? 0;
  }

  /** Called before an entry's content is opened. */
  enter(block: number | undefined): void {
    this.isInBlock = block !== undefined;
    if (!this.isInBlock || block === this.notes.block) return;
    Object.assign(this.notes, { block, blockBytes: 0 });
    this.replayBytes = 0;
  }

  /** The reader itself passes over this much of an entry that was begun before the checkpoint. */
  replaying(bytes: number): void {
    this.replayBytes = Math.max(0, this.replayBytes - bytes);
  }

  given(bytes: number): void {
    if (this.isInBlock) this.notes.blockBytes = (this.notes.blockBytes ?? 0) + bytes;
  }

  readonly onDiscarded = (bytes: number): void => {
    const replayed = this.isInBlock ? Math.min(bytes, this.replayBytes) : 0;
    this.replayBytes -= replayed;
    this.given(bytes - replayed);
    discard(this.listener, bytes - replayed);
  };
}
