// SEA's ARC, which has no specification but that program. Each file has a header in front, and method 0 is the end.
import { openCodec } from '../codecs/table.js';
import { ByteReader } from '../core/byte-reader.js';
import { damaged, unsupported } from '../core/errors.js';
import { Fields } from '../core/fields.js';
import type { ReadContext } from '../core/format.js';
import { dosTime } from '../core/times.js';
import type { HeaderWindow } from '../sources/range-cache.js';
import { checked, crc16 } from './shared/checksums.js';
import { isPadded, reportEnd } from './shared/end.js';
import type { Found } from './shared/entries.js';
import { type DataRange, sequentialFormat } from './shared/sequential.js';

interface Locator extends DataRange {
  method: number;
  crc: number;
}

const METHODS: Record<number, string> = {
  1: 'stored',
  2: 'stored',
  3: 'packed',
  4: 'squeezed',
  8: 'crunched',
  9: 'squashed',
};
const MARKER = 0x1a;
/** The oldest method's header lacks the size. */
const OLD_STORED = 1;

/** A marker, a method and a DOS name, in hex. */
const FIRST_HEADER = /^1a0[1-9ab]([2-689a-f][0-9a-f]|7[0-9a-e]){1,12}00/;

/** The marker is only one byte, so the next header's marker must also be where the first header says. */
export function recognise(head: Buffer): boolean {
  if (head.length < 29 || !FIRST_HEADER.test(head.toString('hex', 0, 15))) return false;
  return (head[(head[1] === 1 ? 25 : 29) + head.readUInt32LE(15)] ?? 0x1a) === 0x1a;
}

export const format = sequentialFormat<Locator>({
  name: 'ARC',
  headers,
  async open({ method, crc }, { stored, notes, context }) {
    const decoder = await openCodec('arc', ByteReader.pulling(stored(0).read), { context, method });
    return checked(decoder, { format: 'ARC', update: crc16, expected: crc }, notes);
  },
});

async function* headers(window: HeaderWindow, context: ReadContext): AsyncGenerator<Found<Locator>> {
  for (let at = 0; ; ) {
    const [marker, method = 0] = await window.read(at, 2);
    if (marker !== MARKER) throw damaged('ARC', 'a header is not where it should be');
    if (method === 0) return reportEnd(context, 'ARC', await isPadded(window, at + 2));
    const fields = new Fields(await window.read(at + 2, method === OLD_STORED ? 23 : 27), 'ARC');
    const name = new Fields(fields.take(13), 'ARC').text();
    const [packed, time, crc] = [fields.u32(), (fields.u16() << 16) | fields.u16(), fields.u16()];
    const start = at + 2 + fields.bytes.length;
    at = start + packed;
    yield {
      name,
      backslashes: true,
      host: 'dos',
      type: 'file',
      size: method === OLD_STORED ? packed : fields.u32(),
      compressedSize: packed,
      method: METHODS[method],
      modified: dosTime(time),
      isCut: at > window.size,
      refusal: METHODS[method] ? undefined : unsupported(`ARC method ${method}`),
      locator: { range: [start, packed], method, crc },
    };
  }
}
