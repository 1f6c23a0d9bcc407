import { crc32 } from 'node:zlib';
import { NOT_XML, s3Error } from './errors.js';

export const PAGE = 1000;
const SYSTEM_HEADERS = ['CacheControl', 'ContentEncoding', 'ContentDisposition', 'StorageClass'];
/** About what the signature and a function's session token take of a request's headers. */
const SIGNATURE_BYTES = 1500;

export function checksumOf(bytes) {
  const crc = Buffer.alloc(4);
  crc.writeUInt32BE(bytes.length === 0 ? 0 : crc32(bytes));
  return crc.toString('base64');
}

/** The bytes of a write, and their CRC-32, once they match what the request says of them. */
export function receiveBody({ Body = '', ContentLength, ChecksumCRC32 }) {
  const body = Buffer.isBuffer(Body) ? Body : Buffer.from(Body);
  if (ContentLength !== undefined && ContentLength !== body.length) throw s3Error('IncompleteBody', 400);
  const checksum = checksumOf(body);
  if (ChecksumCRC32 !== undefined && ChecksumCRC32 !== checksum) throw s3Error('BadDigest', 400);
  return { body, checksum };
}

export function receiveHeaders({ Key, ContentType = 'binary/octet-stream', Metadata = {}, Tagging, ...input }) {
  if (Buffer.byteLength(Key) > 1024) throw s3Error('KeyTooLongError', 400);
  const text = Object.entries(Metadata).flat().join('');
  if (/[^ -~]/.test(text)) throw new TypeError('Invalid character in header content');
  if (text.length > 2048) throw s3Error('MetadataTooLarge', 400);
  const system = SYSTEM_HEADERS.flatMap((name) => (input[name] ? [[name, input[name]]] : []));
  const systemText = ContentType + system.flat().join('');
  if (systemText.length > 2048) throw s3Error('MetadataTooLarge', 400);
  const prefixes = 'x-amz-meta-'.length * Object.keys(Metadata).length;
  const given = [text, systemText, Tagging, input.CopySource].join('').length + prefixes;
  if (given + SIGNATURE_BYTES > 8192) throw s3Error('RequestHeaderSectionTooLarge', 400);
  return {
    contentType: ContentType,
    headers: Object.fromEntries(system),
    metadata: { ...Metadata },
    tags: Object.fromEntries(new URLSearchParams(Tagging)),
  };
}

/** Like S3's, it depends on the content alone. MD5 would take most of a run's time. */
export const etagOf = (body, checksum) => `"${Buffer.from(checksum, 'base64').toString('hex')}${body.length}"`;

const matchesEtag = (object, etag) => etag === '*' || object.etag.replaceAll('"', '') === etag.replaceAll('"', '');
const assign = (map, key, value) => (value ? map.set(key, value) : map.delete(key));

export const inKeyOrder = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));
export const unlessEmpty = (list) => (list.length > 0 ? list : undefined);
export const listedKey = (key, encoded) =>
  encoded ? encodeURIComponent(key).replaceAll('%2F', '/').replaceAll('%20', '+') : key;

function parseRange(range, size) {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(range) ?? [];
  // S3 ignores a range that makes no sense.
  if (first === undefined || (first && last && Number(last) < Number(first))) return undefined;
  const start = first ? Number(first) : Math.max(0, size - Number(last));
  if (start >= size) throw s3Error('InvalidRange', 416);
  return [start, first && last ? Math.min(size, Number(last) + 1) : size];
}

/** S3's operations on whole objects. Methods with a capital take and give what the SDK's commands do. */
export class ObjectStore {
  #buckets = new Map();
  writes = 0;
  /** Multiplies the least size of a part, and of a source from which a range is copied. */
  scale = 1;
  /** Gives the error code with which DeleteObjects refuses one of its keys, or nothing. */
  refuseInBatch = () => undefined;

  constructor(clock) {
    this.clock = clock;
  }

  createBucket(name, { versioned = false } = {}) {
    this.#buckets.set(name, { versioned, objects: new Map(), versions: new Map(), bytesRead: 0 });
  }

  bucket(name) {
    if (!this.#buckets.has(name)) throw s3Error('NoSuchBucket', 404);
    return this.#buckets.get(name);
  }

  #addVersion({ Bucket, Key }, { modified = this.clock.now, ...content }) {
    const { objects, versions, versioned } = this.bucket(Bucket);
    const sequencer = (++this.writes).toString(16).toUpperCase();
    const versionId = versioned ? `version-${sequencer.padStart(8, '0')}` : undefined;
    const object = { ...content, sequencer, versionId, modified: new Date(modified - (modified % 1000)) };
    assign(objects, Key, !object.deleteMarker && object);
    if (versioned) versions.set(Key, [...(versions.get(Key) ?? []), object]);
    return object;
  }

  store({ Bucket, Key, IfMatch, IfNoneMatch }, content) {
    if (IfNoneMatch && this.bucket(Bucket).objects.has(Key)) throw s3Error('PreconditionFailed', 412);
    if (IfMatch) this.find({ Bucket, Key, IfMatch });
    const { etag, versionId, checksum } = this.#addVersion({ Bucket, Key }, content);
    return { ETag: etag, VersionId: versionId, ChecksumCRC32: checksum };
  }

  find({ Bucket, Key, VersionId, IfMatch }) {
    const { objects, versions } = this.bucket(Bucket);
    const object = VersionId ? versions.get(Key)?.find(({ versionId }) => versionId === VersionId) : objects.get(Key);
    if (!object) throw s3Error(VersionId ? 'NoSuchVersion' : 'NoSuchKey', 404);
    if (object.deleteMarker) throw s3Error('MethodNotAllowed', 405);
    if (IfMatch && !matchesEtag(object, IfMatch)) throw s3Error('PreconditionFailed', 412);
    return object;
  }

  findCopySource({ CopySource, CopySourceIfMatch, CopySourceRange }) {
    if (/[^!-~]/.test(CopySource)) throw s3Error('InvalidArgument', 400, 'The copy source must be URL-encoded');
    const [path, VersionId] = CopySource.replace(/^\//, '').split('?versionId=');
    const [Bucket, ...key] = decodeURIComponent(path.replaceAll('+', ' ')).split('/');
    const object = this.find({ Bucket, Key: key.join('/'), VersionId, IfMatch: CopySourceIfMatch });
    const isTooSmall = object.body.length <= 5e6 * this.scale;
    if (CopySourceRange && isTooSmall) throw s3Error('InvalidRequest', 400, 'Too small for a range');
    const range = parseRange(CopySourceRange, object.body.length) ?? [];
    return { ...object, body: object.body.subarray(...range) };
  }

  PutObject(input) {
    const { body, checksum } = receiveBody(input);
    return this.store(input, { ...receiveHeaders(input), body, checksum, etag: etagOf(body, checksum) });
  }

  CopyObject(input) {
    const source = this.findCopySource(input);
    const given = receiveHeaders(input);
    const { contentType, headers, metadata } = input.MetadataDirective === 'REPLACE' ? given : source;
    const { tags } = input.TaggingDirective === 'REPLACE' ? given : source;
    const annotations = input.AnnotationDirective === 'EXCLUDE' ? undefined : source.annotations;
    const checksum = checksumOf(source.body);
    const copy = {
      ...(annotations && { annotations }),
      body: source.body,
      contentType,
      headers,
      metadata,
      tags,
      checksum,
      etag: etagOf(source.body, checksum),
    };
    const { VersionId, ...CopyObjectResult } = this.store(input, copy);
    return { CopyObjectResult, VersionId, CopySourceVersionId: source.versionId };
  }

  #read(input) {
    const object = this.find(input);
    const size = object.body.length;
    const range = parseRange(input.Range, size);
    const Body = object.body.subarray(...(range ?? []));
    const withChecksum = input.ChecksumMode === 'ENABLED' && Body.length === size && object.checksum;
    return {
      Body,
      ContentLength: Body.length,
      ContentRange: range && `bytes ${range[0]}-${range[1] - 1}/${size}`,
      ContentType: object.contentType,
      ...object.headers,
      ETag: object.etag,
      VersionId: object.versionId,
      LastModified: object.modified,
      Metadata: { ...object.metadata },
      TagCount: Object.keys(object.tags).length || undefined,
      ...(withChecksum && {
        ChecksumCRC32: object.checksum,
        ChecksumType: object.checksum.includes('-') ? 'COMPOSITE' : 'FULL_OBJECT',
      }),
      $metadata: { httpStatusCode: range ? 206 : 200 },
    };
  }

  GetObject(input) {
    return this.#read(input);
  }

  HeadObject(input) {
    try {
      return { ...this.#read(input), Body: undefined };
    } catch ({ $metadata: { httpStatusCode } }) {
      // The answer to a HEAD has no body, and so no code.
      throw s3Error(httpStatusCode === 404 ? 'NotFound' : 'Unknown', httpStatusCode);
    }
  }

  GetObjectTagging(input) {
    return { TagSet: Object.entries(this.find(input).tags).map(([Key, Value]) => ({ Key, Value })) };
  }

  PutObjectTagging(input) {
    this.find(input).tags = Object.fromEntries(input.Tagging.TagSet.map(({ Key, Value }) => [Key, Value]));
    return {};
  }

  DeleteObject({ Bucket, Key, VersionId, IfMatch }) {
    const { objects, versions, versioned } = this.bucket(Bucket);
    // The condition is about the current version, and a delete marker matches nothing.
    if (IfMatch && versions.get(Key)?.at(-1).deleteMarker) throw s3Error('PreconditionFailed', 412);
    if (IfMatch) this.find({ Bucket, Key, IfMatch });
    if (!versioned) {
      if (VersionId && VersionId !== 'null') throw s3Error('InvalidArgument', 400, 'Invalid version id specified');
      objects.delete(Key);
      return {};
    }
    if (!VersionId) {
      const marker = this.#addVersion({ Bucket, Key }, { deleteMarker: true });
      return { DeleteMarker: true, VersionId: marker.versionId };
    }
    const all = versions.get(Key) ?? [];
    const kept = all.filter(({ versionId }) => versionId !== VersionId);
    assign(versions, Key, kept.length > 0 && kept);
    assign(objects, Key, !kept.at(-1)?.deleteMarker && kept.at(-1));
    return { VersionId, DeleteMarker: all.find(({ versionId }) => versionId === VersionId)?.deleteMarker };
  }

  /** The request succeeds even if no key is deleted: each key's fate is in the answer. */
  DeleteObjects({ Bucket, Delete: { Objects, Quiet } }) {
    this.bucket(Bucket);
    const malformed = Objects.length === 0 || Objects.length > PAGE || Objects.some(({ Key }) => NOT_XML.test(Key));
    if (malformed) throw s3Error('MalformedXML', 400);
    const [deleted, errors] = [[], []];
    for (const { Key, VersionId, ETag } of Objects) {
      try {
        const code = this.refuseInBatch({ Bucket, Key, VersionId });
        if (code) throw s3Error(code, 200);
        const { DeleteMarker, VersionId: marker } = this.DeleteObject({ Bucket, Key, VersionId, IfMatch: ETag });
        deleted.push({ Key, VersionId, DeleteMarker, DeleteMarkerVersionId: DeleteMarker && marker });
      } catch ({ name, message }) {
        errors.push({ Key, VersionId, Code: name, Message: message });
      }
    }
    return { Deleted: Quiet ? undefined : unlessEmpty(deleted), Errors: unlessEmpty(errors) };
  }

  /** Every version and delete marker under a prefix, by key and then newest first. */
  allVersions(bucket, prefix = '') {
    const { objects, versions, versioned } = this.bucket(bucket);
    const keys = [...(versioned ? versions : objects).keys()].filter((key) => key.startsWith(prefix));
    return keys.sort(inKeyOrder).flatMap((key) => {
      const newestFirst = versioned ? versions.get(key).toReversed() : [objects.get(key)];
      return newestFirst.map((version, index) => ({ ...version, key, isLatest: index === 0 }));
    });
  }

  ListObjectVersions({ Bucket, Prefix, KeyMarker = '', VersionIdMarker, MaxKeys = PAGE, EncodingType }) {
    // Version ids sort by age here, so a marker still works after its version is deleted.
    const rest = this.allVersions(Bucket, Prefix).filter(({ key, versionId }) =>
      key === KeyMarker ? versionId < VersionIdMarker : inKeyOrder(key, KeyMarker) > 0,
    );
    const page = rest.slice(0, Math.min(PAGE, MaxKeys));
    const IsTruncated = page.length < rest.length;
    const describe = ({ key, versionId = 'null', isLatest, modified, body, etag }) => ({
      Key: listedKey(key, EncodingType),
      VersionId: versionId,
      IsLatest: isLatest,
      LastModified: modified,
      ...(body && { Size: body.length, ETag: etag }),
    });
    const last = IsTruncated ? describe(page.at(-1)) : {};
    return {
      Versions: unlessEmpty(page.filter(({ deleteMarker }) => !deleteMarker).map(describe)),
      DeleteMarkers: unlessEmpty(page.filter(({ deleteMarker }) => deleteMarker).map(describe)),
      EncodingType,
      IsTruncated,
      NextKeyMarker: last.Key,
      NextVersionIdMarker: last.VersionId,
    };
  }

  ListObjectsV2({ Bucket, Prefix = '', StartAfter = '', ContinuationToken, MaxKeys = PAGE, EncodingType }) {
    const { objects } = this.bucket(Bucket);
    const after = ContinuationToken ? Buffer.from(ContinuationToken, 'base64').toString() : StartAfter;
    const keys = [...objects.keys()].filter((key) => key.startsWith(Prefix) && inKeyOrder(key, after) > 0);
    const page = keys.sort(inKeyOrder).slice(0, Math.min(PAGE, MaxKeys));
    const IsTruncated = page.length < keys.length;
    const describe = (key) => {
      const { body, etag, modified, checksum } = objects.get(key);
      const Key = listedKey(key, EncodingType);
      return { Key, Size: body.length, ETag: etag, LastModified: modified, ChecksumAlgorithm: checksum && ['CRC32'] };
    };
    return {
      Contents: unlessEmpty(page.map(describe)),
      KeyCount: page.length,
      EncodingType,
      IsTruncated,
      NextContinuationToken: IsTruncated ? Buffer.from(page.at(-1)).toString('base64') : undefined,
    };
  }
}
