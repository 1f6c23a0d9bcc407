// ar, as FreeBSD's manual page ar(5) describes it, with the long names of GNU and of BSD. Static libraries and Debian
// packages are such archives. It has no checksums and no end marker.
import { ArchiveError, damaged, truncated } from '../core/errors.js';
import type { ReadContext } from '../core/format.js';
import { overLimit } from '../core/limits.js';
import { unixTime } from '../core/times.js';
import { isPadded, isPadding } from './shared/end.js';
import { type Found, untilNul } from './shared/entries.js';
import type { DataRange } from './shared/sequential.js';
import { type ForwardWindow, streamableFormat } from './shared/streamable.js';

const SIGNATURE_BYTES = 8;
const HEADER_BYTES = 60;
/** The table of long names is held in memory. It may be this many times as large as one name. */
const NAMES_IN_TABLE = 64;
/** The linker's indexes of symbols, which `ar` itself neither lists nor extracts: GNU's, Microsoft's and BSD's. */
const SYMBOL_INDEX = /^(\/|\/SYM64\/|\/<[A-Z]+>\/|__\.SYMDEF(_64)?( SORTED)?)$/;

export const format = streamableFormat<DataRange>({ name: 'ar', headers });

async function* headers(window: ForwardWindow, context: ReadContext): AsyncGenerator<Found<DataRange>> {
  const { limits } = context;
  if ((await window.read(0, SIGNATURE_BYTES)).includes('thin')) {
    const message = 'This is a thin ar archive, which holds only the paths of its files. Ask the sender for the files.';
    throw new ArchiveError('unsupported', message);
  }
  let longNames: Buffer = Buffer.alloc(0);
  for (let end = SIGNATURE_BYTES; ; ) {
    const header = await readHeader(window, end);
    if (!header) return context.reachedEnd?.();
    const { field, seconds, mode } = header;
    let { start } = header;
    end = start + header.size;
    if (field === '//') {
      if (header.size > limits.maxHeaderBytes * NAMES_IN_TABLE) throw overLimit('has too many names', 'maxHeaderBytes');
      longNames = Buffer.from(await window.read(start, header.size));
      continue;
    }
    if (SYMBOL_INDEX.test(field)) continue;

    let name: Buffer;
    if (/^#1\/\d+$/.test(field)) {
      // BSD puts a long name in front of the data. Apple's tools pad it with zeros.
      const length = Number(field.slice(3));
      if (length > header.size) throw damaged('ar', 'a name is longer than its member');
      if (length > limits.maxHeaderBytes) throw overLimit('has an overlong name', 'maxHeaderBytes');
      name = untilNul(await window.read(start, length));
      start += length;
      if (SYMBOL_INDEX.test(name.toString('latin1'))) continue;
    } else if (/^\/\d+$/.test(field)) name = longName(longNames, Number(field.slice(1)), limits.maxHeaderBytes);
    else name = Buffer.from(field.replace(/\/$/, ''), 'latin1');
    yield {
      name,
      // Microsoft's lib stores the paths of object files as Windows spells them.
      backslashes: true,
      type: 'file',
      size: end - start,
      modified: seconds ? unixTime(seconds) : undefined,
      mode,
      isCut: end > window.size,
      locator: { range: [start, end - start] },
    };
  }
}

interface Header {
  /** The name, or a reference to a long one. */
  field: string;
  seconds: number;
  mode: number | undefined;
  /** Where the member's bytes lie. */
  start: number;
  size: number;
}

/** The header after the member that ends at `end`, which starts at an even offset. Undefined at the archive's end. */
async function readHeader(window: ForwardWindow, end: number): Promise<Header | undefined> {
  const at = end + (end % 2);
  const bytes = (await window.readUpTo(end, at - end + HEADER_BYTES)).subarray(at - end);
  if (bytes.length === 0) return undefined;
  // bsdtar pads what it writes to a pipe with zeros, to a whole block.
  if (isPadding(bytes) && (await isPadded(window, at))) return undefined;
  if (bytes.length < HEADER_BYTES) throw truncated('a header');
  const text = (from: number, to: number): string => bytes.toString('latin1', from, to).replace(/ +$/, '');
  if (text(58, 60) !== '`\n' || !/^ *\d+$/.test(text(48, 58))) throw damaged('ar', `no header stands at byte ${at}`);
  const mode = /^[0-7]+$/.test(text(40, 48)) ? Number.parseInt(text(40, 48), 8) & 0o7777 : undefined;
  const [seconds, size] = [Number(text(16, 28)), Number(text(48, 58))];
  return { field: text(0, 16), seconds, mode, start: at + HEADER_BYTES, size };
}

/** GNU ends a name in the table with a slash and a newline, and Microsoft's lib ends it with a zero. */
function longName(table: Buffer, offset: number, maxBytes: number): Buffer {
  if (offset >= table.length) throw damaged('ar', 'a long name is not in the table of names');
  const rest = table.subarray(offset, offset + maxBytes + 1);
  const length = rest.findIndex((byte) => byte === 0x0a || byte === 0);
  if (length < 0 && rest.length > maxBytes) throw overLimit('has an overlong name', 'maxHeaderBytes');
  const name = length < 0 ? rest : rest.subarray(0, length);
  return name.at(-1) === 0x2f ? name.subarray(0, -1) : name;
}
