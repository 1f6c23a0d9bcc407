import { COMPRESSIONS, tarFormatOf } from '../codecs/table.js';
import { ArchiveError } from '../core/errors.js';
import type { Capabilities, Format, Layout } from '../core/format.js';

interface FormatModule {
  format: Format;
  /** For a format whose signature other files may have too: whether the file's first bytes really are its own. */
  recognise?(head: Buffer): boolean;
}

interface Row {
  /** The bytes, in Latin-1, of which one stands at the offset `at` in every file of the format. */
  signatures?: readonly string[];
  at?: number;
  /** The `Layout.format`, if it is not the row's key. */
  name?: string;
  /** Every entry has a checksum. */
  hasChecksums?: boolean;
  load(): Promise<FormatModule>;
}

/**
 * Every format that can be read. A row's code loads only when a file with its signature arrives. The keys are stored
 * in plans as `Layout.reader`, so they never change.
 */
const FORMATS: Record<string, Row> = {
  // No signature tells these three. `detect/detect.ts` asks their recognisers.
  zip: { hasChecksums: true, load: () => import('./zip/format.js') },
  tar: { load: () => import('./tar/format.js') },
  single: { load: () => import('./single.js') },

  '7z': { signatures: ['7z\xbc\xaf\x27\x1c'], hasChecksums: true, load: () => import('./seven-zip/format.js') },
  rar4: { signatures: ['Rar!\x1a\x07\x00'], name: 'rar', hasChecksums: true, load: () => import('./rar/format.js') },
  rar5: {
    signatures: ['Rar!\x1a\x07\x01\x00'],
    name: 'rar',
    hasChecksums: true,
    load: () => import('./rar/format.js'),
  },
  cab: { signatures: ['MSCF\0\0\0\0'], load: () => import('./cab.js') },
  ace: { signatures: ['**ACE**'], at: 7, hasChecksums: true, load: () => import('./ace.js') },
  lzh: { signatures: ['-lh', '-lz', '-pm'], at: 2, hasChecksums: true, load: () => import('./lzh.js') },
  cpio: { signatures: ['07070', '\xc7\x71', '\x71\xc7'], load: () => import('./cpio.js') },
  ar: { signatures: ['!<arch>\n', '!<thin>\n'], load: () => import('./ar.js') },
  arj: { signatures: ['\x60\xea'], hasChecksums: true, load: () => import('./arj.js') },
  arc: { signatures: ['\x1a'], hasChecksums: true, load: () => import('./arc.js') },
};

/** The first format of the table that the file's first bytes belong to. */
export async function recogniseBySignature({ head }: { head: Buffer }): Promise<Layout | undefined> {
  for (const [reader, { signatures = [], at = 0, name = reader, load }] of Object.entries(FORMATS)) {
    if (!signatures.some((signature) => head.toString('latin1', at, at + signature.length) === signature)) continue;
    const { recognise } = await load();
    if (!recognise || recognise(head)) return { reader, format: name };
  }
  return undefined;
}

export async function loadReader(layout: Layout): Promise<Format> {
  const row = FORMATS[layout.reader];
  if (!row) throw new ArchiveError('unsupported', `This release cannot read ${layout.format} archives.`);
  return (await row.load()).format;
}

export function hasChecksums({ reader }: Layout): boolean {
  return FORMATS[reader]?.hasChecksums === true;
}

/** Takes a `Layout.format`, which is also what a job's record and `Archive.format` hold. */
export function capabilitiesOf(format: string): Capabilities {
  const isInStream = COMPRESSIONS.some((compression) => tarFormatOf(compression) === format);
  return { verifiesAfterEntries: isInStream, listingDecodesAll: isInStream };
}
