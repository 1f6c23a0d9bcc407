// 7z. The quoted titles in this folder's comments are the names of structures in 7-Zip's 7zFormat.txt.

import { NO_BYTES } from '../../codecs/shared/event-loop.js';
import { crc32 } from '../../core/crc32.js';
import { type DiscardListener, discard, isFault } from '../../core/discards.js';
import { type ArchiveError, checkSum } from '../../core/errors.js';
import { RangeReader } from '../../sources/range-reader.js';
import type { Content } from '../shared/driver.js';
import { catalogueFormat } from '../shared/reader.js';
import type { Locator } from './files.js';
import { type Folder, rangeOf, sizeOf } from './folder.js';
import { FolderDecoder } from './folder-decoder.js';
import { readCatalogue } from './header.js';

export const format = catalogueFormat<Locator>({
  name: '7z',
  scan: readCatalogue,
  checksPassword: (locator) => locator.isUnlocked === true,

  async prepare({ source, context }, entries, notes) {
    // Entries that came as JSON each have their own copy of the folder.
    const blocks = new Map<number | undefined, { folder: Folder; check?: FolderCheck }>();
    for (const { block, crc32: ownCrc, locator } of entries) {
      if (!locator.folder) continue;
      const known = blocks.get(block) ?? { folder: locator.folder };
      const needsCheck = ownCrc === undefined && known.folder.crc !== undefined && block !== notes.verifiedBlock;
      if (needsCheck) known.check ??= new FolderCheck({ ...known.folder });
      blocks.set(block, known);
    }
    const folders = [...blocks.values()].flatMap(({ folder, check }) => (check ? [check.folder, folder] : [folder]));
    const input = new RangeReader(source, folders.map(rangeOf));
    const decoder = new FolderDecoder(folders, input, context);
    return {
      input,
      close: decoder.close,
      async open({ block, size = 0, crc32: ownCrc, locator: { offset } }, from) {
        const known = blocks.get(block);
        if (!known || offset === undefined) return input.stored([], 0);
        const { folder, check } = known;
        let content: Content | undefined;
        return {
          startsAt: from,
          async read() {
            if (await check?.advance(decoder, context)) return NO_BYTES;
            if (check?.fault && ownCrc === undefined) throw check.fault;
            if (check && !check.fault) notes.verifiedBlock = block;
            content ??= await decoder.open(folder, offset + from, offset + size);
            return content.read();
          },
        };
      },
    };
  },
});

/**
 * Files with no CRC of their own are covered only by their folder's, which is known after the last of them. So such a
 * folder is decoded twice: first for its CRC alone, and then for its files.
 */
class FolderCheck {
  /** Why the folder's bytes cannot be trusted. */
  fault: ArchiveError | undefined;
  private content: Content | undefined;
  private crc = 0;
  private isDone = false;

  /** The decoder tells folders apart by identity, so this must be a copy. */
  constructor(readonly folder: Folder) {}

  /** Checks one more chunk. False once the check is done. */
  async advance(decoder: FolderDecoder, listener: DiscardListener): Promise<boolean> {
    if (this.isDone) return false;
    try {
      this.content ??= await decoder.open(this.folder, 0, sizeOf(this.folder));
      const chunk = await this.content.read();
      if (chunk) {
        this.crc = crc32(chunk, this.crc);
        discard(listener, chunk.length);
        return true;
      }
      checkSum('7z', "a block's CRC", this.crc, this.folder.crc as number);
    } catch (error) {
      if (!isFault(error)) throw error;
      this.fault = error;
    }
    this.isDone = true;
    return false;
  }
}
