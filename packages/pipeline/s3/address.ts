export interface ObjectAddress {
  bucket: string;
  key: string;
}

export const MAX_KEY_BYTES = 1024;

export function s3Url({ bucket, key }: ObjectAddress): string {
  return `s3://${bucket}/${key}`;
}

export function splitKey(key: string): { folder: string; name: string } {
  const folder = key.slice(0, key.lastIndexOf('/') + 1);
  return { folder, name: key.slice(folder.length) };
}

export function unquote(etag: string | undefined): string {
  return (etag ?? '').replaceAll('"', '');
}

/** A key as it stands in a URL's path, and in a signature. */
export function encodeKey(key: string): string {
  if (/^[\w./-]*$/.test(key)) return key;
  return encodeURIComponent(key)
    .replace(/[!'()*]/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`)
    .replaceAll('%2F', '/');
}

/** A value as it stands in a URL's query, and in a signature. */
export function encodeParameter(value: string): string {
  return encodeKey(value).replaceAll('/', '%2F');
}

export function crcOfChecksum(header: string): number {
  return Buffer.from(header, 'base64').readUInt32BE();
}

/** A CRC-32 as S3's checksum headers hold it. */
export function checksumHeader(crc: number): string {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32BE(crc);
  return bytes.toString('base64');
}

/** The longest start that two texts share. It is cut between whole characters, since half of a surrogate pair cannot be sent. */
export function commonStart(a: string, b: string): string {
  if (b.startsWith(a)) return a;
  const [mine, theirs] = [[...a], [...b]];
  const length = mine.findIndex((character, at) => character !== theirs[at]);
  return mine.slice(0, length).join('');
}
