import type { Layout } from '../../core/format.js';
import type { Probe } from '../../core/probe.js';
import { isPadding } from '../shared/end.js';
import {
  CENTRAL_BYTES,
  END_MARK,
  type EndRecord,
  endsSplitZip,
  findEndRecords,
  followsDirectory,
  SIGNATURE,
  signatureAt,
} from './records.js';

export interface ZipDetail {
  /** How many volumes come before the one that was opened. */
  earlierVolumes: number;
}

const ZIP: Layout = { reader: 'zip', format: 'zip' };
/** "Cr24", which begins a Chrome extension: a header, and then a zip. */
const CHROME_EXTENSION = 0x34327243;
/** An empty zip's end record, without its comment. It is matched at the start, because a stream has no tail. */
const EMPTY_ZIP = Buffer.concat([END_MARK], 20);

/** A zip is told by its end record, or failing that by a local header at its start. */
export function recogniseZip({ source, head, tail }: Probe): Layout | undefined {
  const records = findEndRecords(tail, source.size);
  const whole = records.some((record) => record.end === source.size && record.lastDisk === 0);
  const base = source.size - tail.length;
  const endsFile = ({ end }: EndRecord): boolean => isPadding(tail.subarray(end - base));
  const split = whole ? undefined : records.find((record) => endsSplitZip(record) && endsFile(record));
  if (split && !holdsItsFirstEntry(split, head, tail, base))
    return { ...ZIP, detail: { earlierVolumes: split.lastDisk } satisfies ZipDetail };
  if (whole || beginsWithEntry(head) || signatureAt(head, 0) === CHROME_EXTENSION) return ZIP;
  if (EMPTY_ZIP.equals(head.subarray(0, EMPTY_ZIP.length))) return ZIP;
  return records.some((record) => record.lastDisk === 0 && followsDirectory(record, tail, base)) ? ZIP : undefined;
}

export function beginsWithEntry(head: Buffer): boolean {
  const first = signatureAt(head, 0);
  const marked = first === SIGNATURE.descriptor || first === SIGNATURE.unsplit;
  return signatureAt(head, marked ? 4 : 0) === SIGNATURE.local;
}

/** Some writers number their only disk 1. Such a zip has its first entry at its own offset 0, and a split one has not. */
function holdsItsFirstEntry(record: EndRecord, head: Buffer, tail: Buffer, base: number): boolean {
  const at = record.directoryOffset - base;
  if (record.directoryDisk !== record.lastDisk || signatureAt(head, 0) !== SIGNATURE.local) return false;
  return (
    signatureAt(tail, at) === SIGNATURE.central && at + CENTRAL_BYTES <= tail.length && tail.readUInt32LE(at + 42) === 0
  );
}
