import { isUtf8 } from 'node:buffer';
import type { ReadContext } from '../../core/format.js';
import type { HeaderWindow } from '../../sources/range-cache.js';
import { type Found, untilNul } from '../shared/entries.js';

export const RAR4_SIGNATURE = Buffer.from('Rar!\x1a\x07\x00', 'latin1');
export const RAR5_SIGNATURE = Buffer.from('Rar!\x1a\x07\x01\x00', 'latin1');

/** What 7-Zip must be told to decode a file. Plain JSON. */
export interface Coding {
  /** The header's own bits for the method, the version and the dictionary. */
  bits: number;
  /** As stored. In an encrypted file, RAR 5 may have mixed it with the key. */
  crc?: number | undefined;
  /** In hex: RAR 4's salt, or RAR 5's records of encryption and hash. */
  extra?: string | undefined;
  isEncrypted?: boolean | undefined;
  /** The archive has a check value for the password, so a wrong one is not mistaken for damage. */
  checksPassword?: boolean | undefined;
}

/** One header of a file. A file that is split has one in each of its volumes, and the last has its checksum. */
export interface FileHeader {
  kind: 'file';
  entry: Omit<Found<never>, 'locator'>;
  coding: Coding;
  dataAt: number;
  dataBytes: number;
  isCompressed: boolean;
  /** It needs the decoder's state after the file before. */
  isSolid: boolean;
  splitBefore: boolean;
  splitAfter: boolean;
}

export interface MainHeader {
  kind: 'main';
  isSolid: boolean;
  /** Volumes are named `.rar`, `.r00`, `.r01`. */
  oldNames: boolean;
  /** From 0, if the header says. */
  volume: number | undefined;
}

export interface VolumeEnd {
  /** Whether a volume follows. Before RAR 3 nothing says so, unless a file is split. */
  hasNext: 'yes' | 'no' | 'perhaps';
  /** The offset after the volume's last block. */
  end: number;
}

/** The headers of one volume, from its signature on. */
export type VolumeReader = (
  window: HeaderWindow,
  start: number,
  context: ReadContext,
) => AsyncGenerator<FileHeader | MainHeader, VolumeEnd>;

/** U+FFFE, and U+E080 to U+E0FF, as the Latin-1 characters of their UTF-8. */
const MAPPED = { mark: '\xef\xbf\xbe', bytes: /\xee([\x82\x83])([\x80-\xbf])/g };

/**
 * Takes a name in UTF-8. RAR on Unix maps each high byte that its locale cannot decode to U+E080 and up, and marks such a
 * name with U+FFFE ("File header and service header"). Mapped back, the bytes may be in any charset.
 */
export function restoreName(stored: Uint8Array): { name: Buffer; isUtf8: boolean } {
  const whole = untilNul(stored);
  if (!whole.includes(MAPPED.mark, 0, 'latin1')) return { name: whole, isUtf8: true };
  const unmap = (_: string, high: string, low: string): string =>
    String.fromCharCode(((high.charCodeAt(0) & 3) << 6) | (low.charCodeAt(0) & 0x3f));
  const name = Buffer.from(whole.toString('latin1').replaceAll(MAPPED.mark, '').replace(MAPPED.bytes, unmap), 'latin1');
  return { name, isUtf8: isUtf8(name) };
}
