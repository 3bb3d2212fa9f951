// Values a pension of 1 a year, paid monthly in advance, on every path of a basis.
//
// Build the shared library with CMake, from the folder that mortcore.get_include() gives, and put it
// where .NET finds it. Make this the only source of a `dotnet new console` project. Then:
//
//   dotnet run -- scheme.mcb men 65 0.03
//
// It prints the central value, and then that of each path.
using System.Globalization;
using System.Runtime.InteropServices;

CultureInfo.DefaultThreadCurrentCulture = CultureInfo.InvariantCulture;
int age = int.Parse(args[2]);
double discount = Math.Pow(1 + double.Parse(args[3]), -1.0 / 12);

byte[] bytes = File.ReadAllBytes(args[0]);
Mortcore.Checked(Mortcore.mortcore_open(bytes, (nuint)bytes.Length, out IntPtr file));
try
{
    Mortcore.Checked(Mortcore.mortcore_self_test(file));
    int basis = Mortcore.Checked(Mortcore.mortcore_find(file, args[1]));
    Mortcore.Checked(Mortcore.mortcore_get_shape(file, basis, out Mortcore.Shape shape));
    int firstRow = age - shape.FirstAge, lastRow = shape.Ages - 1;
    if (firstRow < 0 || firstRow > lastRow || lastRow - firstRow > shape.Years)
        throw new ArgumentException("The table lacks this age, or the years to take it to the top.");

    var values = new double[1 + shape.Paths];
    Parallel.For(Mortcore.Central, shape.Paths, path =>
    {
        var q = new double[shape.Ages * shape.Years];
        Mortcore.Checked(Mortcore.mortcore_table(file, basis, path, Mortcore.MonthlyQ, q, (nuint)q.Length));
        double value = 0, weight = 1; // The weight is the chance of being alive, discounted.
        for (int month = 0; month < 12 * (lastRow - firstRow); month++)
        {
            value += weight / 12;
            weight *= (1 - q[(firstRow + month / 12) * shape.Years + month / 12]) * discount;
        }
        values[1 + path] = value + weight / 12; // Those who reach the last row are paid once more.
    });
    Console.WriteLine(string.Join("\n", values));
}
finally
{
    Mortcore.mortcore_close(file);
}

static class Mortcore
{
    public const int Q = 0, M = 1, MonthlyQ = 2;
    public const long Central = -1;

    [StructLayout(LayoutKind.Sequential)]
    public struct Shape { public int FirstAge, Ages, FirstYear, Years; public long Paths; }

    [DllImport("mortcore")] public static extern int mortcore_open(byte[] bytes, nuint size, out IntPtr file);
    [DllImport("mortcore")] public static extern void mortcore_close(IntPtr file);
    [DllImport("mortcore")] public static extern int mortcore_self_test(IntPtr file);
    [DllImport("mortcore")] public static extern IntPtr mortcore_error(int status);
    [DllImport("mortcore")]
    public static extern int mortcore_find(IntPtr file, [MarshalAs(UnmanagedType.LPUTF8Str)] string name);
    [DllImport("mortcore")]
    public static extern int mortcore_get_shape(IntPtr file, int basis, out Shape shape);
    [DllImport("mortcore")]
    public static extern int mortcore_table(IntPtr file, int basis, long path, int kind, [Out] double[] table, nuint count);

    public static int Checked(int status) =>
        status >= 0 ? status : throw new InvalidOperationException(Marshal.PtrToStringUTF8(mortcore_error(status)));
}
