import { type DiscardListener, discard, ORDINARY_HEADER_BYTES } from '../../core/discards.js';
import type { DecodedStream } from '../shared/decoded-stream.js';
import { padded } from './block.js';

/** The end marker, and the rest of a record of the usual size. */
const ORDINARY_END_BYTES = 16 << 10;

/** Counts what a compressed tar decodes, less the content that is given and the headers of an ordinary size. */
export class TarDiscards {
  /** `settled` is how many of the stream's bytes are given, free, or counted already. */
  constructor(
    private readonly stream: DecodedStream,
    private readonly listener: DiscardListener,
    public settled: number = stream.bytes.position,
  ) {}

  given(bytes: number): void {
    this.settled += bytes;
  }

  /** Takes the length of an entry's headers, and the offset at which its padding begins. */
  passedHeader(bytes: number, dataEnd: number): void {
    this.settled += Math.min(bytes, ORDINARY_HEADER_BYTES) + padded(dataEnd) - dataEnd;
  }

  passedEnd(): void {
    this.settled += ORDINARY_END_BYTES;
  }

  /** `ahead` is how much has been decoded beyond the stream's position, and will never be read. */
  count(ahead = 0): void {
    const due = this.stream.bytes.position + ahead - this.settled;
    if (due <= 0 || !this.stream.detail) return;
    this.settled += due;
    discard(this.listener, due);
  }
}
