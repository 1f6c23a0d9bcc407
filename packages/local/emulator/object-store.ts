import type { IncomingHttpHeaders } from 'node:http';
import { checkCrc, compositeCrc, encodeCrc, fullObjectCrc } from './checksums.js';
import { etagEquals, type MultipartPart, type MultipartUpload, S3Error, type S3Object, S3Store } from './fauxqs.js';
import { Listing, type ListOptions, type ListPage } from './listing.js';
import { Pieces } from './pieces.js';
import { type Tags, tagsFromHeader } from './tags.js';

export const MIN_PART_BYTES = 5 * 2 ** 20;
const MAX_PARTS = 10_000;
const MAX_KEY_BYTES = 1024;
const MAX_METADATA_BYTES = 2048;

type PartSpec = { partNumber: number; etag: string };
type Checksum = Pick<S3Object, 'checksumAlgorithm' | 'checksumType' | 'checksumValue'>;

interface Internals {
  buckets: Map<string, Map<string, S3Object>>;
  multipartUploads: Map<string, MultipartUpload>;
  fireObjectEvent(bucket: string, key: string, eventName: string, size: number, etag: string): void;
}

/** fauxqs's store, made to refuse what S3 refuses. */
export class ObjectStore extends S3Store {
  /** Of the request being served. fauxqs's actions are synchronous, and pass few headers on. */
  headers: IncomingHttpHeaders = {};
  /** A new object under the same key starts without the old one's tags. */
  readonly tags = new WeakMap<S3Object | MultipartUpload, Tags>();
  /** Only the label is kept: an object in GLACIER can still be read here. */
  readonly storageClasses = new WeakMap<S3Object | MultipartUpload, string | undefined>();
  readonly #internals = this as unknown as Internals;
  readonly #listings = new Map<string, Listing>();
  readonly #fullObjectUploads = new WeakSet<MultipartUpload>();
  #heldAtMost = 0;

  constructor(private readonly capacityBytes: number) {
    super();
  }

  /** Objects live in memory, and a clear refusal is better than a killed process. */
  checkRoom(bytes: number): void {
    if (this.#heldAtMost + bytes > this.capacityBytes) this.#heldAtMost = this.#countBytes();
    if (this.#heldAtMost + bytes <= this.capacityBytes) return;
    const capacity = `${Math.round(this.capacityBytes / 2 ** 20)} MiB`;
    const advice = 'Use `uncrate local --s3-endpoint URL` with an S3 that keeps objects on disk.';
    throw new S3Error(
      'EntityTooLarge',
      `The local S3 keeps objects in memory and is full at ${capacity}. ${advice}`,
      400,
    );
  }

  uploadsIn(bucket: string): MultipartUpload[] {
    return [...this.#internals.multipartUploads.values()].filter((upload) => upload.bucket === bucket);
  }

  /** fauxqs ignores If-Match on HEAD. */
  override headObject(bucket: string, key: string): S3Object {
    return matching(super.headObject(bucket, key), this.headers['if-match']);
  }

  /** It also ignores a copy's condition on its source. */
  override getObject(bucket: string, key: string): S3Object {
    return matching(super.getObject(bucket, key), this.headers['x-amz-copy-source-if-match']);
  }

  /** The object that the request being served copies from. */
  copySource(): S3Object {
    const source = decodeURIComponent(String(this.headers['x-amz-copy-source']));
    const [, bucket = '', key = ''] = /^\/?([^/]*)\/(.*)$/s.exec(source) ?? [];
    return this.getObject(bucket, key);
  }

  override putObject(...args: Parameters<S3Store['putObject']>): S3Object {
    const [bucket, key, bytes, contentType = 'application/octet-stream', metadata = {}, system, given, event] = args;
    checkKeyAndMetadata(key, metadata);
    const tags = event === 'Copy' ? this.#tagsOfCopy() : tagsFromHeader(this.headers['x-amz-tagging']);
    const body = this.#admit(bytes);
    let checksum: Checksum | undefined = given && {
      checksumAlgorithm: given.algorithm,
      checksumValue: given.value,
      checksumType: given.type,
    };
    if ((given?.algorithm ?? this.headers['x-amz-checksum-algorithm']) === 'CRC32') {
      const checksumValue = encodeCrc(body.crc32());
      if (event !== 'Copy') checkCrc(given?.value, checksumValue);
      checksum = { checksumAlgorithm: 'CRC32', checksumValue, checksumType: 'FULL_OBJECT' };
    }
    const object = { ...stored(body), ...system, ...checksum, key, contentType, metadata, etag: body.etag() };
    this.tags.set(object, tags);
    this.storageClasses.set(object, this.#storageClass());
    return this.#commit(bucket, object, event ?? 'Put');
  }

  /** fauxqs ignores If-Match on a delete. */
  override deleteObject(bucket: string, key: string): void {
    this.deleteIfMatch(bucket, key, this.headers['if-match']);
  }

  deleteIfMatch(bucket: string, key: string, etag: string | undefined): void {
    if (etag !== undefined) matching(super.headObject(bucket, key), etag);
    super.deleteObject(bucket, key);
    this.#listings.delete(bucket);
  }

  override listObjects(bucket: string, options: ListOptions): ListPage {
    const listing = this.#listings.get(bucket) ?? new Listing(this.#objects(bucket).values());
    this.#listings.set(bucket, listing);
    return listing.page(options);
  }

  override createMultipartUpload(...args: Parameters<S3Store['createMultipartUpload']>): string {
    checkKeyAndMetadata(args[1], args[3] ?? {});
    const tags = tagsFromHeader(this.headers['x-amz-tagging']);
    const id = super.createMultipartUpload(...args);
    this.tags.set(this.upload(id), tags);
    this.storageClasses.set(this.upload(id), this.#storageClass());
    if (this.headers['x-amz-checksum-type'] === 'FULL_OBJECT') this.#fullObjectUploads.add(this.upload(id));
    return id;
  }

  override uploadPart(id: string, partNumber: number, bytes: Buffer, given?: string): MultipartPart {
    const upload = this.upload(id);
    if (!(partNumber >= 1 && partNumber <= MAX_PARTS)) {
      throw new S3Error('InvalidArgument', `Part number must be an integer between 1 and ${MAX_PARTS}, inclusive`, 400);
    }
    const body = this.#admit(bytes);
    const usesCrc32 = upload.checksumAlgorithm === 'CRC32' || 'x-amz-checksum-crc32' in this.headers;
    const checksumValue = usesCrc32 ? encodeCrc(body.crc32()) : given;
    if (usesCrc32 && checksumValue) checkCrc(given, checksumValue);
    const part = { ...stored(body), partNumber, etag: body.etag(), checksumValue };
    upload.parts.set(partNumber, part);
    return part;
  }

  override completeMultipartUpload(id: string, specs: PartSpec[]): S3Object {
    const upload = this.upload(id);
    const parts = chooseParts(upload, specs);
    const body = new Pieces(parts.flatMap((part) => Pieces.of(part.body).buffers));
    const size = this.headers['x-amz-mp-object-size'];
    if (size !== undefined && Number(size) !== body.length) {
      throw new S3Error('InvalidRequest', 'The provided x-amz-mp-object-size does not match what was computed.', 400);
    }
    const digests = new Pieces(parts.map((part) => Buffer.from(part.etag.slice(1, -1), 'hex')));
    const etag = `${digests.etag().slice(0, -1)}-${parts.length}"`;
    const { bucket, parts: _parts, checksumAlgorithm: _algorithm, ...attributes } = upload;
    // S3 dates the object from when its upload began.
    const content = { ...stored(body), lastModified: upload.initiated };
    const object = { ...attributes, ...content, ...this.#multipartChecksum(upload, parts), etag };
    this.tags.set(object, this.tags.get(upload) ?? []);
    this.storageClasses.set(object, this.storageClasses.get(upload));
    this.abortMultipartUpload(id);
    return this.#commit(bucket, object, 'CompleteMultipartUpload');
  }

  upload(id: string): MultipartUpload {
    const upload = this.getMultipartUpload(id);
    if (!upload) throw new S3Error('NoSuchUpload', 'The specified multipart upload does not exist.', 404);
    return upload;
  }

  /** fauxqs knows only composite CRC-32s. Other algorithms are dropped, as nothing here verifies them. */
  #multipartChecksum(upload: MultipartUpload, parts: MultipartPart[]): Checksum | undefined {
    if (upload.checksumAlgorithm !== 'CRC32') return undefined;
    const sums = parts.map((part) => ({ crc: part.checksumValue ?? '', length: part.body.length }));
    if (!this.#fullObjectUploads.has(upload)) {
      return { checksumAlgorithm: 'CRC32', checksumType: 'COMPOSITE', checksumValue: compositeCrc(sums) };
    }
    const checksumValue = fullObjectCrc(sums);
    checkCrc(this.headers['x-amz-checksum-crc32'], checksumValue);
    return { checksumAlgorithm: 'CRC32', checksumType: 'FULL_OBJECT', checksumValue };
  }

  /** S3 names every class but the standard one. */
  #storageClass(): string | undefined {
    const name = this.headers['x-amz-storage-class'];
    return typeof name === 'string' && name !== 'STANDARD' ? name : undefined;
  }

  #tagsOfCopy(): Tags {
    if (this.headers['x-amz-tagging-directive'] === 'REPLACE') return tagsFromHeader(this.headers['x-amz-tagging']);
    return this.tags.get(this.copySource()) ?? [];
  }

  #admit(bytes: Buffer): Pieces {
    this.checkRoom(bytes.length);
    this.#heldAtMost += bytes.length;
    return Pieces.of(bytes);
  }

  #commit(bucket: string, object: S3Object, event: string): S3Object {
    this.#objects(bucket).set(object.key, object);
    this.#listings.delete(bucket);
    this.#internals.fireObjectEvent(bucket, object.key, `ObjectCreated:${event}`, object.contentLength, object.etag);
    return object;
  }

  #objects(bucket: string): Map<string, S3Object> {
    const objects = this.#internals.buckets.get(bucket);
    if (!objects) throw new S3Error('NoSuchBucket', `The specified bucket does not exist: ${bucket}`, 404);
    return objects;
  }

  #countBytes(): number {
    const { buckets, multipartUploads } = this.#internals;
    const holders = [...buckets.values(), ...Array.from(multipartUploads.values(), (upload) => upload.parts)];
    let bytes = 0;
    for (const holder of holders) for (const { body } of holder.values()) bytes += body.length;
    return bytes;
  }
}

function stored(body: Pieces): Pick<S3Object, 'body' | 'contentLength' | 'lastModified'> {
  return { body: body.asBuffer(), contentLength: body.length, lastModified: new Date() };
}

function matching(object: S3Object, etag: unknown): S3Object {
  if (typeof etag !== 'string' || etag === '*' || etagEquals(etag, object.etag)) return object;
  throw new S3Error('PreconditionFailed', 'At least one of the pre-conditions you specified did not hold', 412);
}

function checkKeyAndMetadata(key: string, metadata: Record<string, string>): void {
  if (Buffer.byteLength(key) > MAX_KEY_BYTES) throw new S3Error('KeyTooLongError', 'Your key is too long', 400);
  if (Object.entries(metadata).flat().join('').length > MAX_METADATA_BYTES) {
    throw new S3Error('MetadataTooLarge', 'Your metadata headers exceed the maximum allowed metadata size', 400);
  }
}

function chooseParts(upload: MultipartUpload, specs: PartSpec[]): MultipartPart[] {
  if (specs.length === 0) throw new S3Error('MalformedXML', 'You must specify at least one part', 400);
  return specs.map(({ partNumber, etag }, index) => {
    if (partNumber <= (specs[index - 1]?.partNumber ?? 0)) {
      throw new S3Error('InvalidPartOrder', 'The list of parts was not in ascending order.', 400);
    }
    const part = upload.parts.get(partNumber);
    if (!part || !etagEquals(etag, part.etag)) {
      throw new S3Error('InvalidPart', 'One or more of the specified parts could not be found.', 400);
    }
    if (index < specs.length - 1 && part.body.length < MIN_PART_BYTES) {
      throw new S3Error('EntityTooSmall', 'Your proposed upload is smaller than the minimum allowed size', 400);
    }
    return part;
  });
}
