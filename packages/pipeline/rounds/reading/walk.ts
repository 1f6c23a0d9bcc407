import type { EntryReader, OpenEntry } from '../../../archive/index.js';
import type { Hop } from '../../tasks/hop.js';
import type { Step } from '../../tasks/steps.js';

/** What a pass over an archive does with its entries. */
export interface Visitor {
  /** Whether it wants more of the entry that it began last. */
  readonly isInEntry: boolean;
  /** Gives false to end the walk early. */
  begin(entry: OpenEntry): Promise<boolean>;
  readPiece(): Promise<void>;
  /** Called after each bit of work, to count it. */
  noteProgress(): Promise<void>;
  save(): Promise<void>;
}

/** Takes a reader's entries piece by piece, and can pause after each piece. Gives whether it came to the end. */
export async function* walk(hop: Hop, reader: EntryReader, visitor: Visitor): Step<boolean> {
  const pause = { save: () => visitor.save() };
  for (;;) {
    hop.signal.throwIfAborted();
    if (visitor.isInEntry) await visitor.readPiece();
    else if (await reader.advance?.()) hop.hasAdvanced = true;
    else {
      const entry = await reader.next();
      if (!entry) return true;
      if (!(await visitor.begin(entry))) return false;
    }
    await visitor.noteProgress();
    yield pause;
  }
}

/**
 * What a reader gives only after the time is up is no advance, since replaying the stream up to it took the whole hop.
 * An empty piece is an advance all the same. It comes from a decoder that is catching up, and can save how far it got.
 */
export function noteAdvance(hop: Hop, piece?: Uint8Array): void {
  hop.hasAdvanced ||= piece?.length === 0 || hop.hasTime();
}
