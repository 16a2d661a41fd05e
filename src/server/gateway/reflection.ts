import { loadSync } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { protoPath as healthProto } from 'grpc-health-check';
import descriptor, {
  type IDescriptorProto,
  type IFileDescriptorProto,
} from 'protobufjs/ext/descriptor/index.js';
import { PROTO_FILE } from '../../protocol/wire/index.js';

/** The gRPC reflection service, with the proto files' field names and with descriptors that strict tools accept. */
export function reflection(): ReflectionService {
  const { FileDescriptorProto } = descriptor;
  const definition = loadSync([PROTO_FILE, healthProto], { keepCase: true });
  const described = Object.values(definition).find((each) => 'fileDescriptorProtos' in each)!;
  const fileDescriptorProtos = (described.fileDescriptorProtos as Buffer[]).map((bytes) => {
    const file = FileDescriptorProto.decode(bytes) as IFileDescriptorProto;
    file.messageType?.forEach(repair);
    return Buffer.from(FileDescriptorProto.encode(file).finish());
  });
  return new ReflectionService({ all: { ...described, fileDescriptorProtos } as typeof described });
}

/** proto-loader names the entry type of a map `values` as `Values`, but protobuf requires `ValuesEntry`. */
function repair({ nestedType = [], field = [] }: IDescriptorProto): void {
  for (const nested of nestedType) {
    repair(nested);
    if (!nested.options?.mapEntry || nested.name!.endsWith('Entry')) continue;
    for (const map of field.filter(({ typeName }) => typeName === nested.name)) map.typeName += 'Entry';
    nested.name += 'Entry';
  }
}
