import { damaged, truncated } from '../../core/errors.js';
import type { ByteSource } from '../../core/source.js';
import { missingVolume } from '../../sources/join.js';
import { HeaderWindow } from '../../sources/range-cache.js';
import { possibleOwners, rarVolumeName } from '../../sources/volume-names.js';
import type { Archive, Catalogue } from '../shared/driver.js';
import { endsProgramAt, reportEnd } from '../shared/end.js';
import { collect, type Found } from '../shared/entries.js';
import type { Coding, FileHeader, MainHeader } from './headers.js';
import { RAR4_SIGNATURE, RAR5_SIGNATURE } from './headers.js';
import { readRar4 } from './rar4.js';
import { readRar5 } from './rar5.js';

/** A range of a file's data. It has no volume's name if it lies in the volume that was opened. */
type Part = [offset: number, length: number, volume?: string];

export interface Locator extends Coding {
  parts: Part[];
  /** Present if 7-Zip must decode the file: how many files of its solid block it must decode first. */
  depth?: number | undefined;
}

/** A file with the parts from all its volumes, and the header of the last, which has the checksum. */
interface WholeFile extends FileHeader {
  parts: Part[];
  isCut: boolean;
  inSolidArchive: boolean;
}

export const isRar5 = ({ layout }: Archive): boolean => layout.reader === 'rar5';

export function scan(archive: Archive): Promise<Catalogue<Locator>> {
  return collect(inBlocks(wholeFiles(archive)), archive.context);
}

/** Numbers the solid blocks, and each file's place in its block. */
async function* inBlocks(files: AsyncIterable<WholeFile>): AsyncGenerator<Found<Locator>> {
  let [block, chained] = [0, 0];
  for await (const { entry, coding, parts, isCut, isCompressed, isSolid, inSolidArchive } of files) {
    const compressedSize = parts.reduce((sum, [, length]) => sum + length, 0);
    const hasData = entry.type !== 'directory' && !entry.target && (compressedSize > 0 || entry.size !== 0);
    const needs7Zip = hasData && (isCompressed || coding.extra !== undefined || coding.isEncrypted);
    // A stored file leaves the decoder's state alone, so a solid block goes on around it.
    if (isCompressed && hasData ? !isSolid : !inSolidArchive && hasData) [block, chained] = [block + 1, 0];
    const locator = { ...coding, parts, depth: needs7Zip ? chained++ : undefined };
    yield { ...entry, compressedSize, encrypted: hasData ? coding.isEncrypted : undefined, isCut, block, locator };
  }
}

async function* wholeFiles(archive: Archive): AsyncGenerator<WholeFile> {
  const { context, layout } = archive;
  const [read, signature] = isRar5(archive) ? [readRar5, RAR5_SIGNATURE] : [readRar4, RAR4_SIGNATURE];
  let [source, start]: [ByteSource | undefined, number] = [archive.source, (layout.detail as number | undefined) ?? 0];
  let name: string | undefined;
  let main: MainHeader | undefined;
  let unfinished: WholeFile | undefined;
  /** The first volume that has data after its end. */
  let overlong: string | undefined;
  const misplaced = (): Error => {
    const [owner] = name ? [] : possibleOwners(context.name);
    if (owner) return missingVolume(owner);
    return damaged('RAR', `${JSON.stringify(name ?? context.name)} is not the volume that belongs in its place`);
  };

  for (let volume = 0; source; volume++, start = 0) {
    const window = new HeaderWindow(source);
    if (!(await window.read(start, signature.length)).equals(signature)) throw misplaced();
    const headers = read(window, start, context);
    let step = await headers.next();
    for (; !step.done; step = await headers.next()) {
      const header = step.value;
      if (header.kind === 'main') {
        if ((header.volume ?? volume) !== volume) throw misplaced();
        main ??= header;
        continue;
      }
      if (header.splitBefore ? !unfinished || !haveOneName(unfinished, header) : unfinished) throw misplaced();
      const parts = unfinished?.parts ?? [];
      parts.push(name ? [header.dataAt, header.dataBytes, name] : [header.dataAt, header.dataBytes]);
      const isCut = header.dataAt + header.dataBytes > source.size;
      const isSolid = (unfinished ?? header).isSolid;
      const file = { ...header, isSolid, parts, isCut, inSolidArchive: main?.isSolid === true };
      unfinished = header.splitAfter && !isCut ? file : undefined;
      if (!unfinished) yield file;
      if (isCut) throw truncated("an entry's data");
    }
    const { hasNext, end } = step.value;
    if (!overlong && !(await endsProgramAt(window, end)))
      overlong = name ? `RAR volume ${JSON.stringify(name)}` : 'RAR';
    if (hasNext === 'no' && !unfinished) break;
    name = rarVolumeName(context.name, volume + 1, main?.oldNames === true);
    source = await context.openVolume(name);
    if (!source && (unfinished || hasNext === 'yes')) throw missingVolume(name);
  }
  reportEnd(context, overlong ?? 'RAR', overlong === undefined);
}

function haveOneName({ entry: first }: FileHeader, { entry: second }: FileHeader): boolean {
  return Buffer.from(first.name).equals(Buffer.from(second.name));
}
