import type { SavedNames } from '../../names/decoder.js';
import type { StreamState } from '../shared/decoded-stream.js';
import type { Cursor } from './entry.js';
import type { Globals } from './header.js';
import type { VerifiedState } from './verified.js';

export interface Progress {
  entries: number;
  /** The offset just after the data of the last of them. */
  dataEnd: number;
  /** The sizes of the entries so far, and how much of that is holes. */
  contentBytes: number;
  holeBytes: number;
  globals: Globals;
  /** After the end marker, the stream is still read to its trailer. */
  phase: 'entries' | 'afterLoneZeroBlock' | 'trailer' | 'trailingData' | 'done';
  /** The end marker is whole, and only zeros have followed it so far. */
  endsWell?: boolean;
}

export interface TarCheckpoint extends SavedNames {
  place: Progress;
  stream: StreamState;
  /** Which entries a checksum has covered. */
  vouching: VerifiedState;
  cursor?: Cursor | undefined;
  /** See `TarDiscards`. */
  settled?: number;
}
